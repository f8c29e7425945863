"""The routes that ask the model."""

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import FastAPI, Response
from fastapi import Query as Parameter

from slopespark.core.query.predictions import Ratings
from slopespark.core.query.ranking import RANKINGS
from slopespark.core.schemes import SCHEMES
from slopespark.errors import InputError
from slopespark.index import item_search
from slopespark.limits import LONGEST_ID
from slopespark.predictor.predictor import Predictor
from slopespark.service.routes import bodies
from slopespark.service.routes.json_route import answer
from slopespark.service.work.follower import Follower
from slopespark.service.work.pool import Pool
from slopespark.service.work.queues import HEAVY, LIGHT, WORK_PER_ID, in_queue, query_work

_ASKERS = ("user", "ratings", "events")  # The other fields are named as the Predictor's options.


def add_query_routes(app: FastAPI, follower: Follower) -> None:
    pool = Pool()

    @app.post("/predict", response_model=bodies.Predictions)
    async def predict(body: bodies.Predict) -> Response:
        version, predictor = follower.current
        ratings = _ratings(predictor, body)
        results = len(predictor._live.ids if body.items is None else body.items)
        return await _answer(
            version,
            query_work(predictor._live, _size(ratings), results),
            lambda: {"predictions": predictor.predict(ratings, body.items, scheme=body.scheme)},
        )

    @app.post("/recommend", response_model=bodies.Recommendations)
    async def recommend(body: bodies.Recommend) -> Response:
        version, predictor = follower.current
        live = predictor._live
        ratings = body.events or _ratings(predictor, body)
        if body.events is not None and not live.manifest.implicit:
            raise InputError("This model has ratings, not events. Give ratings.")
        work = query_work(live, _size(ratings), body.top)
        work += WORK_PER_ID * (len(body.candidates or ()) + len(body.exclude))
        if body.rank_by == "neighbours" and not live.index.has_weights:
            work = HEAVY
        if work >= LIGHT:
            options = {name: value for name, value in body if name not in _ASKERS}
            return await _answer(
                version, work, lambda: {"recommendations": predictor.recommend(ratings, **options)}
            )
        answerer = predictor._answerer()
        query = answerer.query(ratings, body.scheme)
        ranking = answerer.ranking(
            body.rank_by, body.top, body.min_support, body.candidates, body.exclude
        )
        listed = await pool.rank(answerer.model, query, ranking)
        return answer(version=version, recommendations=answerer.recommendations(listed))

    @app.post("/similar", response_model=bodies.Neighbours)
    async def similar(body: bodies.Similar) -> Response:
        version, predictor = follower.current
        work = query_work(predictor._live, 1, body.top)
        return await _answer(
            version, work, lambda: {"similar": predictor.similar(body.item, body.top)}
        )

    @app.post("/explain", response_model=bodies.Explanation)
    async def explain(body: bodies.Explain) -> Response:
        version, predictor = follower.current
        ratings = _ratings(predictor, body)

        def explained() -> dict[str, Any]:
            [prediction] = predictor.predict(ratings, [body.item], scheme=body.scheme)
            reasons = predictor.explain(ratings, body.item, scheme=body.scheme)
            return {"prediction": prediction, "reasons": reasons}

        return await _answer(version, query_work(predictor._live, 1, _size(ratings)), explained)

    @app.get("/items", response_model=bodies.Items)
    async def items(
        search: Annotated[str, Parameter(max_length=LONGEST_ID)] = "",
        top: Annotated[int, Parameter(ge=1, le=bodies.LONGEST_LIST)] = 10,
    ) -> Response:
        """The version's items with these words in their titles or ids, most rated first."""
        version, predictor = follower.current

        def found() -> dict[str, Any]:
            table = item_search.search(predictor._live.index, search, top)
            return {"items": table.rename_columns(["item", "title", "raters"]).to_pylist()}

        return await _answer(version, LIGHT, found)

    @app.get("/model")
    async def model() -> bodies.About:
        version, predictor = follower.current
        manifest = predictor._live.manifest
        return bodies.About(
            version=version,
            created=manifest.created,
            implicit=manifest.implicit,
            scale=None if manifest.implicit else manifest.scale,
            scheme=manifest.scheme,
            rank_by=manifest.rank_by,
            schemes=[] if manifest.implicit else list(SCHEMES),
            rankings=[by for by in RANKINGS if by != "rating" or not manifest.implicit],
            counts=manifest.counts,
            bytes=sum(file.bytes for file in manifest.files),
        )


def _ratings(predictor: Predictor, body: bodies.Asker) -> Any:
    if body.user is None:
        return body.ratings or {}
    return predictor._live.ratings_of(str(body.user))


def _size(ratings: Any) -> int:
    return len(ratings.items if isinstance(ratings, Ratings) else ratings)


async def _answer(version: str, work: int, find: Callable[[], dict[str, Any]]) -> Response:
    return await in_queue(work, lambda: answer(version=version, **find()))
