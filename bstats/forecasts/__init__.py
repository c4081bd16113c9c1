"""From fields to members and states: the catalogue, the selection and rain."""
