from tests.slow import SLOW


def test_no_slow_file_has_been_renamed_into_the_fast_run():
    assert [path for path in SLOW if not path.exists()] == []
