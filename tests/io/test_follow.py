import gzip
import os

import pytest

from nmcore.io.follow import Follower
from nmcore.io.tables import COUNTS, PLAN

TABLE = ",".join(COUNTS) + "\n" + "".join(f"{t},X,0,I,X,{bit},{100 + 11 * bit}\n" for t in range(3) for bit in (0, 1))


def shots(runs):
    return runs and [shots for path in sorted(runs) for shots in runs[path].data.plan.shots.tolist()]


def rest(path):
    os.utime(path, (1e9, 1e9))


@pytest.mark.parametrize(
    "encode", [str.encode, lambda text: text.encode("utf-16"), lambda t: gzip.compress(t.encode())]
)
def test_a_file_cut_at_any_byte_gives_only_whole_circuits(encode, tmp_path):
    path, content = tmp_path / "counts.csv", encode(TABLE)
    follower = Follower(path, 1, settle=60)
    seen = [shots(follower.poll())]
    for end in range(len(content) + 1):
        path.write_bytes(content[:end])
        seen.append(shots(follower.poll()))
    rest(path)
    seen += [shots(follower.poll()), follower.poll()]
    assert list(filter(None, seen)) == [[211], [211] * 2, [211] * 3]
    assert follower.problems == {}


def test_a_half_written_line_never_counts_however_long_it_rests(tmp_path):
    path = tmp_path / "counts.csv"
    path.write_text(TABLE[:-2])
    rest(path)
    assert shots(Follower(path, 1).poll()) == [211, 211]


def test_a_folder_adds_its_files_and_reports_those_that_it_cannot_read(tmp_path):
    follower = Follower(tmp_path, 1, settle=0)
    (tmp_path / "plan.csv").write_text(",".join(PLAN) + "\n0,1,X,0,I,X,5\n")
    (tmp_path / "notes.md").write_text("Cooled down.")
    (tmp_path / "a.csv").write_text(TABLE)
    assert list(follower.poll()) == [tmp_path / "a.csv"]
    (tmp_path / "b.csv").write_text(TABLE.replace("100", "99"))
    assert shots(follower.poll()) == [211] * 3 + [210] * 3
    (tmp_path / "b.csv").write_text(TABLE.replace("100", "many"))
    assert follower.poll() is None
    (problem,) = follower.problems.values()
    assert problem.startswith("b.csv, line 2, count")
    (tmp_path / "b.csv").unlink()
    assert shots(follower.poll()) == [211] * 3
    assert follower.problems == {}


def test_a_file_that_is_locked_for_a_while_is_read_afterwards(tmp_path, monkeypatch):
    def locked(*_):
        raise PermissionError(13, "Permission denied")

    path = tmp_path / "counts.csv"
    path.write_text(TABLE)
    rest(path)
    follower = Follower(path, 1)
    with monkeypatch.context() as patch:
        patch.setattr("nmcore.io.text.open", locked, raising=False)
        assert follower.poll() is None
        assert "locked" in follower.problems[path]
    assert shots(follower.poll()) == [211] * 3
    assert follower.problems == {}
