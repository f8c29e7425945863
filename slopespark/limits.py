"""Bounds on input. They lie far above real use, and keep a refusal quick and small."""

LONGEST_LINE = 1 << 20  # Characters; also the limit of a quoted field that spans lines.
LONGEST_ID = 1024  # Bytes of UTF-8.
MOST_ID_BYTES = 2**31 - 2  # Of all rows that one process holds: Arrow has 32-bit offsets.
LARGEST_QUERY = 1_000_000  # Ratings.
LARGEST_BODY = 1 << 20  # Bytes of an HTTP request.
MOST_REQUEST_RATINGS = 50_000  # In one field of a request, as is the next.
MOST_REQUEST_IDS = 100_000
LARGEST_RATING = 1e15  # Small enough that no sum of squares overflows.

MOST_LIVE_RATINGS = 50_000  # Of one user, for `rate` to add another.
# With no declared scale: how far outside the model's ratings a live one may lie, in multiples of
# their range or their largest size.
FARTHEST_LIVE_RATING = 1000

# Under `pearson`, every task holds all training ratings, and compares each test rating's user with
# every rater of its item.
PEARSON_RATINGS = 2_000_000
PEARSON_COMPARISONS = 2_000_000_000
