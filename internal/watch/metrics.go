package watch

import "github.com/prometheus/client_golang/prometheus"

var (
	openAlerts    = prometheus.NewDesc("inquest_alerts_open", "Incidents that have been raised and not resolved.", nil, nil)
	pendingAlerts = prometheus.NewDesc("inquest_alerts_pending", "Messages that a channel has yet to take.", []string{"channel"}, nil)
)

// Metrics returns the metrics of the alerts.
func (a *Alerter) Metrics() prometheus.Collector {
	return prometheus.CollectorFunc(func(metrics chan<- prometheus.Metric) {
		metrics <- prometheus.MustNewConstMetric(openAlerts, prometheus.GaugeValue, float64(len(a.Open())))
		for _, channel := range a.Status() {
			metrics <- prometheus.MustNewConstMetric(pendingAlerts, prometheus.GaugeValue, float64(channel.Pending), channel.Name)
		}
	})
}
