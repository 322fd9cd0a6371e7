# Example Prometheus alerts. Each metric describes itself at /metrics.
groups:
  - name: notmf
    rules:
      - alert: NotmfDown
        expr: up{job="notmf"} == 0 or notmf_store_up == 0
        for: 2m
        annotations:
          summary: "{{ $labels.instance }} or its store does not answer"
      - alert: NotmfFailingRequests
        expr: >
          sum(rate(notmf_request_seconds_count{status=~"5..|429"}[5m]))
          > 0.01 * sum(rate(notmf_request_seconds_count[5m]))
        for: 10m
        annotations:
          summary: Over 1% of requests fail or find the server busy
      - alert: NotmfSlowForecasts
        expr: >
          histogram_quantile(0.99,
          sum by (le) (rate(notmf_request_seconds_bucket{route=~".*/forecast"}[5m]))) > 1
        for: 15m
        annotations:
          summary: Over 1% of forecasts take more than a second
      - alert: NotmfFeedStalled
        expr: max by (network) (notmf_origin_age_seconds / notmf_step_seconds) > 3
        for: 5m
        annotations:
          summary: "{{ $labels.network }} is more than three steps behind the clock"
      - alert: NotmfRowsSkipped
        expr: >
          sum by (network) (rate(notmf_rows_total{outcome=~"implausible|future|too_old"}[2h]))
          > 0.05 * sum by (network) (rate(notmf_rows_total[2h]))
        for: 30m
        annotations:
          summary: "{{ $labels.network }} skips over 5% of rows: check the feed's unit and clock"
      - alert: NotmfFeedShift
        expr: max by (network) (notmf_feed_shift) == 1
        for: 15m
        annotations:
          summary: "Nearly all of {{ $labels.network }} reads off its baseline: check the feed's unit"
      - alert: NotmfNetworkDamaged
        expr: max by (network) (max_over_time(notmf_damaged[15m])) == 1
        annotations:
          summary: "Stored data of {{ $labels.network }} is damaged: restore a backup, or delete it"
      - alert: NotmfFitFailed
        expr: max by (network) (notmf_fit_failed) == 1
        for: 15m
        annotations:
          summary: "The latest fit of {{ $labels.network }} failed: its status says why"
      - alert: NotmfWorseThanProfile
        expr: max by (network) (notmf_forecast_mae / notmf_profile_mae) > 1.05
        for: 6h
        annotations:
          summary: "{{ $labels.network }} forecasts worse than its hour-of-week mean"
