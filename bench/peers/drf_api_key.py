"""djangorestframework-api-key on SQLite, as a WSGI application.

`drf_api_key.py KEY_COUNT` writes the database and keys.txt into the current directory.
"""

import secrets
import sys
from pathlib import Path

from django.conf import settings
from django.core.management import call_command
from django.core.wsgi import get_wsgi_application
from django.urls import path

# There is no middleware and the database connection is persistent, so that only the key check is measured.
settings.configure(
    ALLOWED_HOSTS=["127.0.0.1"],
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": "keys.db", "CONN_MAX_AGE": None}},
    INSTALLED_APPS=["rest_framework_api_key"],
    REST_FRAMEWORK={"DEFAULT_AUTHENTICATION_CLASSES": [], "UNAUTHENTICATED_USER": None},
    ROOT_URLCONF=__name__,
    SECRET_KEY=secrets.token_hex(),
)
application = get_wsgi_application()


def protected_view() -> object:
    # These modules read the settings on import, so they must be imported after `settings.configure`.
    from rest_framework.decorators import api_view, permission_classes
    from rest_framework.response import Response
    from rest_framework_api_key.permissions import HasAPIKey

    def check(_request: object) -> object:
        return Response()

    return api_view(["GET"])(permission_classes([HasAPIKey])(check))


def create_keys(count: int) -> None:
    from rest_framework_api_key.models import APIKey

    call_command("migrate", verbosity=0)
    keys = [APIKey.objects.create_key(name=f"key {number}")[1] for number in range(count)]
    Path("keys.txt").write_text("\n".join(keys))


urlpatterns = [path("", protected_view())]

if __name__ == "__main__":
    create_keys(int(sys.argv[1]))
