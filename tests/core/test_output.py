from dataclasses import dataclass
from datetime import date

import numpy as np

from pvledger.output import plain, table


def test_results_become_json_values_with_null_for_missing():
    @dataclass
    class Result:
        day: date
        numbers: tuple

    result = Result(date(2024, 6, 1), (np.float64("nan"), np.int64(3), np.array([0.1, np.inf])))
    assert plain(result) == {"day": "2024-06-01", "numbers": [None, 3, [0.1, None]]}


def test_a_table_aligns_its_columns_and_blanks_terminal_controls():
    assert table(["Name", "W"], [["a\x1b[2J", "1,000"]]) == "Name       W\na [2J  1,000"
