# Alert rules for pixelyard. Name this file under rule_files, and call the scrape job "pixelyard".
groups:
  - name: pixelyard
    rules:
      - alert: PixelyardSilent
        expr: up{job="pixelyard"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "pixelyard on {{ $labels.instance }} does not answer"

      - alert: PixelyardInstrumentNotWorking
        expr: pixelyard_instrument_working == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instrument }} is not working; pixelyard health says why"

      # A triggered camera may rightly be quiet for longer: exclude it, or raise the limit.
      - alert: PixelyardNoFrames
        expr: >
          time() - (pixelyard_last_frame_timestamp_seconds{instrument=~"camera.*"} > 0) > 600
          and pixelyard_instrument_working == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }} has given no frame for 10 minutes"

      - alert: PixelyardJobsNotComplete
        expr: increase(pixelyard_jobs_total{result=~"partial|missed|refused"}[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }} had {{ $labels.result }} jobs in the last hour"

      - alert: PixelyardFramesMissing
        expr: increase(pixelyard_job_frames_missing_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }} lost frames in the last hour: {{ $labels.cause }}"

      # Long enough for a camera that collects only in daylight.
      - alert: PixelyardNoCompleteJob
        expr: >
          time() - (pixelyard_last_complete_job_timestamp_seconds{instrument=~"camera.*"} > 0)
          > 26 * 3600
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }} has completed no job for 26 hours"

      - alert: PixelyardDiskNearlyFull
        expr: pixelyard_disk_free_bytes / pixelyard_disk_size_bytes < 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "the data disk has less than 5% free"

      # Long enough for an upload that has `hours`.
      - alert: PixelyardUploadLate
        expr: pixelyard_upload_oldest_seconds > 26 * 3600
        labels: {severity: warning}
        annotations:
          summary: "a file has waited 26 hours to be uploaded"

      # It compares each day's least backlog, so a queue that empties each night raises nothing.
      - alert: PixelyardUploadFallingBehind
        expr: >
          min_over_time(pixelyard_upload_waiting_bytes[1d])
          > min_over_time(pixelyard_upload_waiting_bytes[1d] offset 1d) + 1e9
        labels: {severity: warning}
        annotations:
          summary: "the upload backlog has grown by more than 1 GB in a day"

      - alert: PixelyardWarning
        expr: pixelyard_health_level == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "pixelyard health has had a warning for 15 minutes"
