groups:
  - name: decimux
    rules:
      - alert: DecimuxDown
        expr: up{job="decimux"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: decimux on {{ $labels.instance }} cannot be scraped. Check the service, and that the token has not expired.

      - alert: DecimuxStoreFailing
        expr: decimux_store_up == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: decimux on {{ $labels.instance }} cannot write its data_dir, so new locks and history would not survive a restart.

      - alert: DecimuxLinkDown
        expr: decimux_link_up == 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The link to {{ $labels.target }} is down. Its status says why.

      - alert: DecimuxLinkFlapping
        expr: increase(decimux_link_losses_total[15m]) > 10
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The link to {{ $labels.target }} keeps failing. Check its cable and power.

      - alert: DecimuxTargetSilent
        expr: |
          sum without (result) (rate(decimux_requests_total{result="timeout"}[5m]))
            / sum without (result) (rate(decimux_requests_total[5m])) > 0.25
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Over a quarter of the requests to {{ $labels.target }} time out. It may need a reset.

      - alert: DecimuxLockQueueStuck
        expr: decimux_lock_waiters > 0
        for: 1h
        labels:
          severity: info
        annotations:
          summary: Someone has been waiting for {{ $labels.target }} throughout the last hour.
