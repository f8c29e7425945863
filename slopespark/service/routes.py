"""The routes."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

from fastapi import FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from slopespark import __version__
from slopespark.errors import InputError, SlopesparkError
from slopespark.local.arguments import stored_id
from slopespark.local.predictor import Predictor
from slopespark.service import bodies
from slopespark.service.following import Follower
from slopespark.service.guard import Guard, refusal
from slopespark.service.monitoring import Measured

log = logging.getLogger(__name__)


def build_app(follower: Follower, token: str | None) -> FastAPI:
    app = FastAPI(
        title="slopespark",
        version=__version__,
        docs_url=None,  # The built-in pages load scripts from other hosts.
        redoc_url=None,
        responses={status: {"model": bodies.Refusal} for status in (401, 413, 422)},
    )
    registry = CollectorRegistry()
    app.add_middleware(Guard, token=token)
    app.add_middleware(Measured, registry=registry, follower=follower)

    def ask(body: bodies.Asker) -> tuple[str, Predictor, dict[str, float]]:
        version, predictor = follower.current
        ratings = body.ratings if body.user is None else predictor.ratings_of(body.user)
        return version, predictor, ratings or {}

    @app.post("/predict")
    def predict(body: bodies.Predict) -> bodies.Predictions:
        version, predictor, ratings = ask(body)
        found = predictor.predict(ratings, body.items, scheme=body.scheme)
        return bodies.Predictions(version=version, predictions=found)

    @app.post("/recommend")
    def recommend(body: bodies.Recommend) -> bodies.Recommendations:
        version, predictor, ratings = ask(body)
        if body.events is not None and not predictor._live.manifest.implicit:
            raise InputError("This model has ratings, not events. Give ratings.")
        options = body.model_dump(exclude={"user", "ratings", "events"})
        found = predictor.recommend(ratings if body.events is None else body.events, **options)
        entries = list(map(bodies.Entry.model_validate, found))
        return bodies.Recommendations(version=version, recommendations=entries)

    @app.post("/similar")
    def similar(body: bodies.Similar) -> bodies.Neighbours:
        version, predictor = follower.current
        return bodies.Neighbours(version=version, similar=predictor.similar(body.item, body.top))

    @app.post("/explain")
    def explain(body: bodies.Explain) -> bodies.Explanation:
        version, predictor, ratings = ask(body)
        [prediction] = predictor.predict(ratings, [body.item], scheme=body.scheme)
        reasons = predictor.explain(ratings, body.item, scheme=body.scheme)
        return bodies.Explanation(version=version, prediction=prediction, reasons=reasons)

    @app.put("/ratings", status_code=204)
    def rate(body: bodies.Rate) -> None:
        _check_ids(user=body.user, item=body.item)
        with _blaming("rating"), follower.writing() as predictor:
            predictor.rate(body.user, body.item, body.rating)

    @app.delete("/ratings", status_code=204)
    def unrate(user: Annotated[str, Query()], item: Annotated[str, Query()]) -> None:
        _check_ids(user=user, item=item)
        with follower.writing() as predictor:
            predictor.unrate(user, item)

    @app.get("/health")
    async def health() -> bodies.Health:
        return bodies.Health(version=follower.current[0], stale=bool(follower.problem))

    @app.get("/metrics", response_class=Response)
    async def metrics() -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    @app.exception_handler(RequestValidationError)
    async def bad_request(_: Request, error: RequestValidationError) -> Response:
        faults = error.errors()[:20]
        return refusal(422, [(_field(fault["loc"]), fault["msg"]) for fault in faults])

    @app.exception_handler(InputError)
    async def not_possible(_: Request, error: InputError) -> Response:
        return refusal(422, [("request", str(error))])

    @app.exception_handler(SlopesparkError)
    async def not_stored(_: Request, error: SlopesparkError) -> Response:
        log.warning("%s", error)
        return refusal(503, [("journal", "The change was not stored. Try again later.")])

    return app


def _field(location: tuple[str | int, ...]) -> str:
    """("body", "ratings", "A") is ratings.A; a body that is no JSON has just an offset."""
    named = location[1:] if len(location) > 1 and isinstance(location[1], str) else location[:1]
    return ".".join(str(part) for part in named if part not in ("constrained-str", "int"))


@contextmanager
def _blaming(field: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise RequestValidationError([{"loc": ("body", field), "msg": str(error)}]) from None


def _check_ids(**ids: str | int) -> None:
    for field, value in ids.items():
        with _blaming(field):
            stored_id(value)
