# promtool test rules alerts.test.yml
# Each alert must fire for `bad`, and stay quiet for `good`, whose troubles are brief.
rule_files:
  - alerts.yml

tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="decimux", instance="good"}', values: 1x70 }
      - { series: 'up{job="decimux", instance="bad"}', values: 0x70 }
      - { series: 'decimux_store_up{instance="good"}', values: 1 0 0 1x67 }
      - { series: 'decimux_store_up{instance="bad"}', values: 0x70 }
      - { series: 'decimux_link_up{target="good"}', values: 0x5 1x65 }
      - { series: 'decimux_link_up{target="bad"}', values: 0x70 }
      - { series: 'decimux_link_losses_total{target="good"}', values: 0 1 2 3x67 }
      - { series: 'decimux_link_losses_total{target="bad"}', values: 0+2x70 }
      - { series: 'decimux_requests_total{target="good", result="ok"}', values: 0+100x70 }
      - { series: 'decimux_requests_total{target="good", result="timeout"}', values: 0+1x70 }
      - { series: 'decimux_requests_total{target="bad", result="ok"}', values: 0+10x70 }
      - { series: 'decimux_requests_total{target="bad", result="timeout"}', values: 0+10x70 }
      - { series: 'decimux_lock_waiters{target="good"}', values: 1x30 0 1x39 }
      - { series: 'decimux_lock_waiters{target="bad"}', values: 1x70 }
    alert_rule_test:
      - alertname: DecimuxDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, job: decimux, instance: bad }
            exp_annotations:
              summary: decimux on bad cannot be scraped. Check the service, and that the token has not expired.
      - alertname: DecimuxStoreFailing
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad }
            exp_annotations:
              summary: decimux on bad cannot write its data_dir, so new locks and history would not survive a restart.
      - alertname: DecimuxLinkDown
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: warning, target: bad }
            exp_annotations:
              summary: The link to bad is down. Its status says why.
      - alertname: DecimuxLinkFlapping
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, target: bad }
            exp_annotations:
              summary: The link to bad keeps failing. Check its cable and power.
      - alertname: DecimuxTargetSilent
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, target: bad }
            exp_annotations:
              summary: Over a quarter of the requests to bad time out. It may need a reset.
      - alertname: DecimuxLockQueueStuck
        eval_time: 65m
        exp_alerts:
          - exp_labels: { severity: info, target: bad }
            exp_annotations:
              summary: Someone has been waiting for bad throughout the last hour.
