import pytest


@pytest.fixture(params=[True, False], ids=["kernel", "python"])
def native(request):
    """Runs a test on compiled models in the kernel, and on Python models in the Python runner."""
    return request.param
