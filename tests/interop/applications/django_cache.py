import django
from django.conf import settings
from jobs import PORT

BACKEND = {"BACKEND": "django_redis.cache.RedisCache", "LOCATION": f"redis://127.0.0.1:{PORT}/3"}
settings.configure(CACHES={"default": BACKEND})
django.setup()


def use_cache():
    from django.core.cache import cache

    cache.set("user:1", {"name": "Ada"}, timeout=100)
    assert cache.get("user:1") == {"name": "Ada"} and 0 < cache.ttl("user:1") <= 100
    assert not cache.add("user:1", "other") and cache.persist("user:1")
    cache.set_many({"hits": 1, "user:2": [1, 2]})
    assert (cache.incr("hits", 5), cache.decr("hits")) == (6, 5)
    assert cache.get_many(["hits", "user:2", "none"]) == {"hits": 5, "user:2": [1, 2]}
    with cache.lock("job", timeout=10) as lock:
        assert lock.extend(5) and not cache.lock("job").acquire(blocking=False)
    assert cache.lock("job").acquire(blocking=False)
    assert cache.delete_pattern("user:*") == 2
    assert sorted(cache.iter_keys("*")) == ["hits", "job"]


use_cache()
print("passed")
