# Alert rules for `inquest watch`. They expect a scrape job named "inquest".
groups:
  - name: inquest-chains
    rules:
      - alert: InquestFork
        expr: inquest_forks > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.chain }} has forked"
      # Findings stay on record, so these two fire for an hour after each new one. A series that is younger than that
      # counts from zero.
      - alert: InquestOffenceProven
        expr: >-
          inquest_findings{verdict="proven"}
          > (inquest_findings{verdict="proven"} offset 1h or 0 * inquest_findings{verdict="proven"})
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.offence }} is proven on {{ $labels.chain }}"
      - alert: InquestVotesUnjustified
        expr: >-
          inquest_findings{verdict=~"unjustified|joint"}
          > (inquest_findings{verdict=~"unjustified|joint"} offset 1h or 0 * inquest_findings{verdict=~"unjustified|joint"})
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Votes on {{ $labels.chain }} need a justification; this is a challenge, not guilt"
      - alert: InquestChainHalted
        expr: inquest_chain_halted == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.chain }} commits no blocks, though its sources answer"
      - alert: InquestEvidenceNeedsAPerson
        expr: inquest_submissions{state=~"held|refused"} > 0
        labels: {severity: warning}
        annotations:
          summary: "Evidence on {{ $labels.chain }} is {{ $labels.state }}"

  - name: inquest-watcher
    rules:
      - alert: InquestDown
        expr: up{job="inquest"} == 0 or absent(up{job="inquest"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The watcher cannot be scraped
      - alert: InquestNotReady
        expr: inquest_ready == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The watcher at {{ $labels.instance }} is not ready; /readyz says why"
      - alert: InquestSightLost
        expr: inquest_chain_sight_lost == 1
        labels: {severity: warning}
        annotations:
          summary: "No source of {{ $labels.chain }} answers"
      - alert: InquestSourceDown
        expr: inquest_source_up == 0
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.source }} does not answer"
      - alert: InquestSourceLags
        expr: inquest_source_lag_blocks > 50 and inquest_source_up == 1
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.source }} is {{ $value }} blocks behind"
      - alert: InquestSourceSendsBadVotes
        expr: increase(inquest_source_rejected_votes_total[15m]) > 0
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.source }} sends votes that do not verify"
      - alert: InquestAlertsUndelivered
        expr: inquest_alerts_pending > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Alerts are not reaching {{ $labels.channel }}"
