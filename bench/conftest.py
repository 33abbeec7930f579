import pytest


def pytest_addoption(parser):
    parser.addoption("--short", action="store_true", help="run small forms, and judge no speed")


@pytest.fixture(scope="session")
def short(request):
    return request.config.getoption("short")
