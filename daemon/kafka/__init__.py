"""Kafka mode. docs/kafka.md gives the topics and the guarantees."""
