groups:
  - name: flagfall
    rules:
      - alert: FlagfallDown
        expr: up{job="flagfall"} == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} does not answer"
      - alert: FlagfallNotReady
        expr: flagfall_ready == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} cannot store events; /readyz says why"
      - alert: FlagfallLagging
        expr: sum by (instance) (flagfall_lag_events) > 10000
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "Over 10,000 events wait on {{ $labels.instance }}"
      - alert: FlagfallSlowDecisions
        expr: histogram_quantile(0.99, sum by (market, le) (rate(flagfall_decision_latency_seconds_bucket[5m]))) > 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Decisions in {{ $labels.market }} take over a second"
      - alert: FlagfallRejectingMany
        expr: sum by (market) (rate(flagfall_rejections_total[10m])) / sum by (market) (rate(flagfall_events_total{type="request.created"}[10m])) > 0.3
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.market }} rejects over 30% of its requests"
      - alert: FlagfallPolicyFailing
        expr: sum by (market) (rate(flagfall_fallbacks_total[5m])) > 0.1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "The policy in {{ $labels.market }} keeps falling back to earliest"
      - alert: FlagfallInvalidEvents
        expr: rate(flagfall_invalid_events_total[5m]) > 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "Something sends {{ $labels.instance }} bad events"
