groups:
  - name: smms
    rules:
      - alert: SmmsDown
        expr: up{job="smms"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The server does not answer."

      - alert: SmmsNodeAdrift
        expr: smms_node_adrift == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "A node has lost its database."

      - alert: SmmsSharesUnheld
        expr: smms_shares_unheld > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No node has {{ $value }} shares of the collection points."

      - alert: SmmsLevelAtRisk
        expr: smms_level_at_risk == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.level }} is on course to fail. Its deadline has not passed."

      - alert: SmmsLevelFailed
        expr: smms_level_failed == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.level }} has failed today."

      - alert: SmmsSupplyNotRestored
        expr: smms_meters_alarmed > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} meters may still be off or limited. See `smms alarms`."

      - alert: SmmsPointsUnserved
        expr: smms_points - smms_points_served > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No collector serves {{ $value }} collection points."

      - alert: SmmsApprovalWaiting
        expr: smms_deliveries_held > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Commands wait for an approval."

      - alert: SmmsStopSwitchOn
        expr: smms_stop_switch == 1
        labels: {severity: warning}
        annotations:
          summary: "The stop switch is on, so nothing can be shed."

      - alert: SmmsTimeInDoubt
        expr: smms_time_in_doubt == 1
        labels: {severity: critical}
        annotations:
          summary: "The host's clock has stepped. See `smms clock`."

      - alert: SmmsDiskLow
        expr: smms_disk_low == 1
        labels: {severity: critical}
        annotations:
          summary: "The disk is down to its reserve, and reads are paused."

      - alert: SmmsDiskFilling
        expr: predict_linear(smms_disk_free_bytes[1d], 7 * 86400) < 0
        for: 12h
        labels: {severity: warning}
        annotations:
          summary: "At the last day's pace the disk is full within a week."

      - alert: SmmsDiskFailed
        expr: smms_disk_failed == 1
        labels: {severity: critical}
        annotations:
          summary: "The disk takes no writes."

      - alert: SmmsCommitsSlow
        expr: histogram_quantile(0.9, rate(smms_commit_duration_seconds_bucket[5m])) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A tenth of the commits take over a second."

      - alert: SmmsRefusingCalls
        expr: sum without (method) (rate(smms_calls_total{code="ResourceExhausted"}[5m])) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Calls are refused for a rate limit, or for overload."
