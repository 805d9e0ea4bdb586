"""Items, indexes and counters on DynamoDB, with large bodies in S3."""
