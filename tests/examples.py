"""Small trainings with known answers, and strategies for random ones."""

from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st

SEEDED = settings(derandomize=True, database=None, deadline=None, suppress_health_check=HealthCheck)
SCHEMES = ("basic", "weighted", "bipolar", "variance")


def rated(text):
    """ "A=3 B=4" as a dict."""
    return {item: float(rating) for item, rating in (word.split("=") for word in text.split())}


def users(*texts):
    return {f"u{number}": rated(text) for number, text in enumerate(texts, 1)}


def rows(training):
    return [(u, i, float(r)) for u, ratings in training.items() for i, r in ratings.items()]


def write_csv(path, training):
    lines = ["user,item,rating", *(f"{u},{i},{r}" for u, i, r in rows(training))]
    path.write_text("\n".join(lines) + "\n", "utf-8")
    return path


FOUR_USERS = users("A=5 B=4 C=1 D=2", "A=4 B=5 D=1", "A=2 B=1 C=5 D=4", "B=3 C=4 D=2")

# (training, scale, query, item, {scheme: rating}), each worked out by hand.
SMALL_CASES = [
    (users("I=1 J=1.5"), (1, 5), "I=2", "J", {"basic": 2.5, "weighted": 2.5}),
    (users("A=3 B=4"), (1, 5), "A=2 Z=5", "B", {"basic": 4.5, "weighted": 3}),
    (users("A=1 B=5"), (1, 5), "A=5", "B", {"weighted": 5}),
    (users("A=-7.5 B=0"), (-10, 10), "A=-9.25", "B", {"weighted": -1.75}),
    (FOUR_USERS, (1, 5), "A=4 C=1", "B", {"basic": 2, "weighted": 2, "bipolar": 4}),
    (FOUR_USERS, (1, 5), "A=4 C=1", "D", {"basic": 1.5, "weighted": 1.5, "bipolar": 2}),
]

GRIDS = [
    [1, 2, 3, 4, 5],
    [0, 0.2, 0.4, 0.6, 0.8, 1],
    [-9.25, -7.5, -0.1, 0, 0.1, 0.3, 10],
    [-1.234567, 0.111111, 0.222222, 0.333333, 2],  # More decimals than are summed in steps.
    [-40000, 0, 0.01, 25000.5],
]
# Pearson and the cosine take a gap of under a millionth of the ratings' size for rounding.
EVEN_GRIDS = GRIDS[:-1]

# Each example runs Spark jobs, so shrinking a failure would take minutes.
FEW_EXAMPLES = settings(SEEDED, max_examples=5, phases=[Phase.generate])


@st.composite
def trainings(draw, fewest_users=1, most_users=8, grids=GRIDS):
    """A training and a query. Items are few or many, so that rows come out dense and sparse."""
    values = st.sampled_from(draw(st.sampled_from(grids)))
    items = st.sampled_from([f"i{n}" for n in range(draw(st.sampled_from([7, 3, 40])))])
    evaluations = st.dictionaries(items, values, min_size=1, max_size=7)
    training = draw(st.lists(evaluations, min_size=fewest_users, max_size=most_users))
    largest = max(abs(rating) for ratings in training for rating in ratings.values()) or 1
    near = values.filter(lambda rating: abs(rating) <= 999 * largest)  # Else it is refused.
    query = draw(st.dictionaries(items | st.just("unknown"), near, min_size=1, max_size=7))
    return {f"u{number}": ratings for number, ratings in enumerate(training)}, query
