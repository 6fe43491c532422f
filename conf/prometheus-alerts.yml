# Alert rules for Matinee. Name this file under rule_files in prometheus.yml, and scrape with
# job_name "matinee". docs/monitoring.md describes the metrics.
groups:
  - name: matinee
    rules:
      - alert: MatineeUnreachable
        expr: up{job="matinee"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Matinee at {{ $labels.instance }} does not answer, or refuses the token."

      - alert: MatineeChannelDown
        expr: matinee_channel_up == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Nothing is going out on channel {{ $labels.channel }}."

      - alert: MatineeFilmOverdue
        expr: matinee_channel_overdue_seconds > 60
        labels: {severity: critical}
        annotations:
          summary: "A film on channel {{ $labels.channel }} is {{ $value | humanizeDuration }} late."

      - alert: MatineeFilmNotShown
        expr: increase(matinee_events_total{event="not_shown"}[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "A scheduled film was not shown. Its job's log says why."

      - alert: MatineeDatabaseUnreadable
        expr: matinee_database_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The database is locked, full or damaged. A channel's health says which."

      - alert: MatineeRelayFailing
        expr: matinee_relay_failing > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Relay {{ $labels.relay }} {{ $labels.label }} of {{ $labels.stream }} cannot connect."

      - alert: MatineeRelayUnsteady
        expr: increase(matinee_relay_reconnects_total[15m]) > 5 and matinee_relay_failing == 0
        labels: {severity: warning}
        annotations:
          summary: "Relay {{ $labels.relay }} {{ $labels.label }} keeps losing its connection."

      - alert: MatineePreparationFailed
        expr: matinee_jobs_waiting{prep_status="failed"} > 0
        labels: {severity: warning}
        annotations:
          summary: "A coming film on channel {{ $labels.channel }} could not be prepared."

      - alert: MatineePreparationLate
        expr: matinee_jobs_expected_late > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "A film on channel {{ $labels.channel }} will not be ready in time."

      - alert: MatineeFilmMissing
        expr: matinee_jobs_missing_film > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "A coming film on channel {{ $labels.channel }} is not in the library."

      - alert: MatineeViewersLoseFrames
        expr: rate(matinee_dropped_frames_total[5m]) / (matinee_viewers > 0) > 2
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Viewers of {{ $labels.stream }} read too slowly. The uplink may be full."
