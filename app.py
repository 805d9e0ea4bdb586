"""The Chalice app: the API and the workers."""

from chalicelib.api import gateway
from chalicelib.workers import functions

app = gateway.ChaliceApp("waypost")
app.register_blueprint(gateway.blueprint)
app.register_blueprint(functions.blueprint)
