"""The evaluation job: split the ratings, predict the test cases tile by tile, sum the errors."""
