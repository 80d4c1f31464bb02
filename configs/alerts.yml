# Prometheus alert rules for a monitor that is scraped as the job "wavevol".
groups:
  - name: wavevol
    rules:
      - alert: WavevolDown
        expr: up{job="wavevol"} == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} does not answer" }
      - alert: WavevolNotReady
        expr: wavevol_ready == 0
        # Longer than a warm-up.
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} is not ready; /readyz says why" }
      - alert: WavevolSymbolsStale
        expr: wavevol_symbols{state="stale"} > 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "{{ $value }} symbols have lost their feed; remove any that are gone for good" }
      - alert: WavevolSymbolsRefused
        expr: wavevol_refused_symbols > 0
        for: 1m
        labels: { severity: warning }
        annotations: { summary: "A venue refuses {{ $value }} symbols; /v1/symbols says why" }
      - alert: WavevolDroppingTicks
        expr: increase(wavevol_dropped_ticks_total[5m]) > 0
        labels: { severity: critical }
        annotations: { summary: "The monitor has fallen behind its feed; add --workers" }
      - alert: WavevolRejectingTicks
        expr: >-
          sum without (cause) (rate(wavevol_rejected_total{cause!="outside_hours"}[5m]))
          > 0.05 * rate(wavevol_ticks_total[5m])
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "Over 5% of ticks are rejected" }
      - alert: WavevolCannotWrite
        expr: increase(wavevol_storage_failures_total[10m]) > 0
        labels: { severity: critical }
        annotations: { summary: "Checkpoints, the recording or the history are failing; is the disk full?" }
      - alert: WavevolStalled
        expr: increase(wavevol_stalls_total[10m]) > 0
        labels: { severity: critical }
        annotations: { summary: "An outlet or the disk has stalled; the log says which" }
      - alert: WavevolRecordingHasHoles
        expr: increase(wavevol_unrecorded_entries_total[10m]) > 0
        labels: { severity: warning }
        annotations: { summary: "The recording has missed ticks" }
      - alert: WavevolLosingEvents
        expr: >-
          increase(wavevol_undelivered_events_total[10m]) > 0
          or increase(wavevol_slow_subscribers_total[10m]) > 0
          or increase(wavevol_unstored_events_total[10m]) > 0
        labels: { severity: warning }
        annotations: { summary: "An outlet or a subscriber has missed events" }
  - name: wavevol-cluster
    rules:
      - alert: WavevolLostTicks
        expr: increase(wavevol_lost_ticks_total[10m]) > 0
        labels: { severity: critical }
        annotations: { summary: "The log dropped ticks unread; add workers or raise the retention" }
