import tracemalloc

import numpy as np
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from cosim.results.decimation import decimated, extremes, stride_for
from tests.support.results import made_result

FINITE = st.floats(allow_nan=False, allow_infinity=False) | st.sampled_from([0.0, 1.0])


@given(st.lists(FINITE | st.sampled_from([np.nan, np.inf, -np.inf]), max_size=80), st.integers(1, 12))
def test_each_bucket_keeps_its_lowest_its_highest_and_its_gap(numbers, stride):
    rows = list(extremes(np.array(numbers), stride))
    assert rows == sorted(set(rows))
    for start in range(0, len(numbers), stride):
        bucket = numbers[start : start + stride]
        kept = [numbers[row] for row in rows if start <= row < start + stride]
        assert len(kept) <= 3
        assert all(np.isfinite(kept)) == all(np.isfinite(bucket))
        for pick in (min, max):
            assert pick(filter(np.isfinite, kept), default=0) == pick(filter(np.isfinite, bucket), default=0)


@given(st.lists(FINITE, min_size=1, max_size=150), st.integers(4, 40), st.data())
def test_no_extreme_is_lost_however_the_rows_are_parted(numbers, points, data):
    cuts = data.draw(st.lists(st.integers(0, len(numbers)), max_size=6))
    times, values = decimated(made_result({"a.x": numbers}, cuts=cuts), ["a.x"], points)["a.x"]
    assert len(values) <= points
    assert (times[0], times[-1]) == (0, len(numbers) - 1)
    assert list(values) == [numbers[int(time)] for time in times]
    stride = stride_for(len(numbers), points)
    for start in range(0, len(numbers), stride):
        bucket, kept = numbers[start : start + stride], values[times // stride == start // stride]
        assert (kept.min(), kept.max()) == (min(bucket), max(bucket))
    assert list(times) == list(decimated(made_result({"a.x": numbers}), ["a.x"], points)["a.x"][0])


def test_a_short_run_keeps_every_row_of_every_type():
    columns = {"a.n": [3, -(2**60), 5], "a.on": [True, False, True]}
    lines = decimated(made_result(columns, cuts=[1]), list(columns), 100)
    assert {name: list(values) for name, (_, values) in lines.items()} == columns


def test_memory_does_not_grow_with_the_rows():
    part = pa.table({"time": np.arange(50_000.0), "a.x": np.random.default_rng(0).normal(size=50_000)})

    def peak(parts):
        result = made_result({"a.x": [0.0]}, rows=parts * len(part))
        result.parts = lambda signals: (part for _ in range(parts))
        tracemalloc.start()
        decimated(result, ["a.x"], 2000)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(200) < 1.5 * peak(5)
