# One Apache Kafka broker and one daemon, for trying Kafka mode:
#   FLAGFALL_DAEMON_TOKEN=... docker compose -f deploy/compose.yaml up --build
services:
  kafka:
    image: apache/kafka:4.0.0
    ports:
      - "127.0.0.1:9092:9092"
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: HOST://:9092,CONTROLLER://:9093,INSIDE://:19092
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INSIDE://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,CONTROLLER:PLAINTEXT,INSIDE:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes:
      - kafka:/var/lib/kafka/data

  flagfall:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    depends_on:
      - kafka
    ports:
      - "127.0.0.1:8080:8080"
    environment:
      FLAGFALL_DAEMON_TOKEN: ${FLAGFALL_DAEMON_TOKEN:?choose a token}
      FLAGFALL_KAFKA_BROKERS: kafka:19092
      FLAGFALL_KAFKA_CREATE_TOPICS: "true"
    read_only: true
    tmpfs:
      - /tmp
    cap_drop:
      - ALL
    restart: unless-stopped
    stop_grace_period: 45s

volumes:
  kafka:
