"""Sends one Turtle document to Kafka, and waits until quadmill has stored it."""

import argparse
import json
import sys
from urllib.parse import urlencode
from urllib.request import urlopen

from confluent_kafka import KafkaError, KafkaException, Message, Producer


def send(brokers: str, topic: str, key: str, turtle: bytes) -> Message:
    """Returns the message, with its partition and offset, once Kafka has it."""
    producer = Producer(
        {
            "bootstrap.servers": brokers,
            "enable.idempotence": True,  # a retry neither doubles nor reorders
            "partitioner": "murmur2_random",  # the partition that Java gives a key
            "compression.type": "lz4",
            "message.timeout.ms": 30_000,
        }
    )
    reports: list[tuple[KafkaError | None, Message]] = []
    producer.produce(
        topic,
        key=key,
        value=turtle,
        headers={"Content-Type": "text/turtle"},
        on_delivery=lambda error, message: reports.append((error, message)),
    )
    producer.flush()
    error, message = reports[0]
    if error is not None:
        raise KafkaException(error)
    return message


def wait(daemon: str, message: Message) -> str:
    """Returns "stored" once the message can be queried, or "rejected"."""
    place = {
        "topic": message.topic(),
        "partition": message.partition(),
        "offset": message.offset(),
    }
    with urlopen(f"{daemon}/wait?{urlencode(place)}&timeout=60s") as reply:
        return str(json.load(reply)["outcome"])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("brokers")
    parser.add_argument("topic")
    parser.add_argument("key", help="names the document, which is standard input")
    parser.add_argument("--daemon", default="http://127.0.0.1:7464")
    options = parser.parse_args()
    message = send(options.brokers, options.topic, options.key, sys.stdin.buffer.read())
    outcome = wait(options.daemon, message)
    print(outcome)
    return 0 if outcome == "stored" else 3


if __name__ == "__main__":
    sys.exit(main())
