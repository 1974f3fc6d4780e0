# Alert rules for Prometheus. Name this file under `rule_files`; docs/api.md has the scrape job.
groups:
  - name: microgrid-ems
    rules:
      - alert: EmsDown
        expr: up{job="microgrid-ems"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: EmsStale
        expr: ems_healthy == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Control or the plan of {{ $labels.instance }} is stale; /healthz says which"

      - alert: EmsAlarm
        # It carries the alarm's own severity.
        expr: ems_alarm_active == 1
        for: 2m
        annotations:
          summary: "{{ $labels.instance }}: {{ $labels.kind }} alarm for {{ $labels.subject }}"

      - alert: EmsLeftPaused
        expr: ems_state{state="paused"} == 1
        for: 4h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has been paused for four hours"

      - alert: EmsSlowCycles
        # A cycle waits up to half a second for a silent device, so this may be one too.
        expr: histogram_quantile(0.99, rate(ems_cycle_duration_seconds_bucket[10m])) > 0.25
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Control cycles of {{ $labels.instance }} are slow"

      - alert: EmsPlanFarFromBest
        expr: ems_plan_gap_ratio > 0.05
        for: 3h
        labels: { severity: warning }
        annotations:
          summary: "Plans of {{ $labels.instance }} may cost 5% too much; raise planning.time_limit"
