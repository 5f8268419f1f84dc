# promtool test rules packaging/prometheus-rules.test.yml
rule_files: [prometheus-rules.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="inquest"}', values: 1x200}
      - {series: 'inquest_forks{chain="a"}', values: 0x89 1x110}
      - {series: 'inquest_findings{chain="a",verdict="proven",offence="double_vote"}', values: 0x89 1x110}
      - {series: 'inquest_findings{chain="b",verdict="proven",offence="double_vote"}', values: 1x200}
      - {series: 'inquest_findings{chain="a",verdict="cleared",offence="amnesia"}', values: 0+1x200}
    promql_expr_test:
      - expr: count by (alertname, chain) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="InquestOffenceProven",chain="b"}', value: 1}
      - expr: count by (alertname, chain) (ALERTS{alertstate="firing"})
        eval_time: 80m
        exp_samples: []
      - expr: count by (alertname, chain) (ALERTS{alertstate="firing"})
        eval_time: 95m
        exp_samples:
          - {labels: '{alertname="InquestFork",chain="a"}', value: 1}
          - {labels: '{alertname="InquestOffenceProven",chain="a"}', value: 1}
      - expr: count by (alertname, chain) (ALERTS{alertstate="firing"})
        eval_time: 160m
        exp_samples:
          - {labels: '{alertname="InquestFork",chain="a"}', value: 1}
