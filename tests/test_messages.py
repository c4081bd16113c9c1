import pandas as pd

from bstats.messages import tabulated


def test_a_table_writes_pressures_in_full_and_small_numbers_to_their_digits():
    table = pd.DataFrame({"value": [1013.25, 999.7, 850.0, -101325.0, 1.2345, 1.2345e-5, float("nan")]})
    cells = tabulated(table, 3).split()
    assert cells == ["value", "1013", "1000", "850", "-101325", "1.23", "1.23e-05", "-"]
