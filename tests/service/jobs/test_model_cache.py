from service.jobs.fakes import Loaded

from whyview.service.jobs.model_cache import ModelCache


def test_the_least_recently_used_goes_first():
    cache = ModelCache(100, 1000)
    loaded = {key: cache.get(key, Loaded) for key in "abc"}
    assert cache.get("a", Loaded) is loaded["a"]
    cache.trim()
    assert [key for key in loaded if loaded[key].closed] == ["b"]
    loaded["a"].nbytes = 101
    cache.trim()
    assert all(entry.closed for entry in loaded.values())


def test_an_idle_model_is_closed():
    cache = ModelCache(100, -1)
    first = cache.get("a", Loaded)
    cache.trim()
    assert first.closed
    assert cache.get("a", Loaded) is not first
