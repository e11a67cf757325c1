# promtool test rules alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: a well station raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="pixelyard"}', values: 1x30}
      - {series: pixelyard_health_level, values: 0x30}
      - {series: 'pixelyard_instrument_working{instrument="camera1"}', values: 1x30}
      - {series: 'pixelyard_instrument_working{instrument="array1"}', values: 1x30}
      - {series: 'pixelyard_last_frame_timestamp_seconds{instrument="camera1"}', values: 0+60x30}
      - {series: 'pixelyard_last_frame_timestamp_seconds{instrument="array1"}', values: 1x30}
      - {series: 'pixelyard_jobs_total{instrument="camera1",result="complete"}', values: 0+1x30}
      - {series: 'pixelyard_jobs_total{instrument="camera1",result="missed"}', values: 0x30}
      - {series: pixelyard_disk_free_bytes, values: 50x30}
      - {series: pixelyard_disk_size_bytes, values: 100x30}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 30m, exp_samples: []}

  - name: a dead camera is one alert, and a restart is none
    interval: 1m
    input_series:
      - {series: 'pixelyard_instrument_working{instrument="camera1"}', values: 1 0 1 1 0x30}
      - {series: 'pixelyard_last_frame_timestamp_seconds{instrument="camera1"}', values: 1x34}
    alert_rule_test:
      - {eval_time: 2m, alertname: PixelyardInstrumentNotWorking}
      - {eval_time: 30m, alertname: PixelyardNoFrames}
      - eval_time: 7m
        alertname: PixelyardInstrumentNotWorking
        exp_alerts:
          - exp_labels: {severity: critical, instrument: camera1}
            exp_annotations: {summary: camera1 is not working; pixelyard health says why}

  - name: the first loss is seen
    interval: 1m
    input_series:
      - {series: 'pixelyard_jobs_total{instrument="camera1",result="missed"}', values: 0 0 1x90}
      - series: 'pixelyard_job_frames_missing_total{instrument="camera1",cause="disk full"}'
        values: 0 0 9x90
    alert_rule_test:
      - eval_time: 3m
        alertname: PixelyardJobsNotComplete
        exp_alerts:
          - exp_labels: {severity: warning, instrument: camera1, result: missed}
            exp_annotations: {summary: camera1 had missed jobs in the last hour}
      - eval_time: 3m
        alertname: PixelyardFramesMissing
        exp_alerts:
          - exp_labels: {severity: warning, instrument: camera1, cause: disk full}
            exp_annotations: {summary: "camera1 lost frames in the last hour: disk full"}
      - {eval_time: 80m, alertname: PixelyardJobsNotComplete}

  - name: faults that last
    interval: 1m
    input_series:
      - {series: 'up{job="pixelyard",instance="beach"}', values: 0x1700}
      - {series: pixelyard_health_level, values: 1x1700}
      - {series: 'pixelyard_instrument_working{instrument="camera1"}', values: 1x1700}
      - {series: 'pixelyard_last_frame_timestamp_seconds{instrument="camera1"}', values: 1x1700}
      - series: 'pixelyard_last_complete_job_timestamp_seconds{instrument="camera1"}'
        values: 1x1700
      - {series: pixelyard_disk_free_bytes, values: 4x1700}
      - {series: pixelyard_disk_size_bytes, values: 100x1700}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 27h
        exp_samples:
          - {labels: '{alertname="PixelyardSilent"}', value: 1}
          - {labels: '{alertname="PixelyardNoFrames"}', value: 1}
          - {labels: '{alertname="PixelyardNoCompleteJob"}', value: 1}
          - {labels: '{alertname="PixelyardDiskNearlyFull"}', value: 1}
          - {labels: '{alertname="PixelyardWarning"}', value: 1}

  - name: a backlog that clears each night is well, and one that stays is not
    interval: 1h
    input_series:
      - {series: 'pixelyard_upload_oldest_seconds{node="well"}', values: 0+3600x23 0+3600x23 0 3600}
      - {series: 'pixelyard_upload_waiting_bytes{node="well"}', values: 0+1e9x23 0+1e9x23 0 1e9}
      - {series: 'pixelyard_upload_oldest_seconds{node="cut"}', values: 0+3600x49}
      - {series: 'pixelyard_upload_waiting_bytes{node="cut"}', values: 0+1e9x49}
    alert_rule_test:
      - {eval_time: 25h, alertname: PixelyardUploadLate}
      - eval_time: 47h
        alertname: PixelyardUploadLate
        exp_alerts:
          - exp_labels: {severity: warning, node: cut}
            exp_annotations: {summary: a file has waited 26 hours to be uploaded}
      - eval_time: 47h
        alertname: PixelyardUploadFallingBehind
        exp_alerts:
          - exp_labels: {severity: warning, node: cut}
            exp_annotations: {summary: the upload backlog has grown by more than 1 GB in a day}
