"""Classes of columns, such as rain and clear air, after Montmerle and Berre."""
