"""Python objects that are kept for the next process."""

from dlalang.native import object_cache


def test_an_object_is_built_once_and_refers_to_the_shared_ones_of_its_reader(empty_home):
    first, second, builds = object(), object(), []

    def build():
        builds.append(1)
        return {"own": [1, 2], "borrowed": first}

    assert object_cache.cached(".test", "key", build, {"it": first})["borrowed"] is first
    assert object_cache.cached(".test", "key", build, {"it": second}) == {"own": [1, 2], "borrowed": second}
    assert len(builds) == 1
    for path in empty_home.rglob("*.test"):
        path.write_bytes(path.read_bytes()[1:])
    assert object_cache.cached(".test", "key", build, {"it": first})["own"] == [1, 2]
    assert len(builds) == 2
