package metrics

import (
	"log/slog"
	"net/http"
	"runtime"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	dto "github.com/prometheus/client_model/go"

	"vtpe/server/internal/view"
)

// maxScrapes are answered at once, and one more gets 503. That is a pair of
// Prometheus servers and a person; each scrape is built in memory.
const maxScrapes = 3

const (
	buildInfoName = "vtpe_build_info"
	buildInfoHelp = "Always 1, with the versions of vtpe and of Go."
)

// Handler answers scrapes.
func Handler(read view.Reader, version string, log *slog.Logger) http.Handler {
	tables, process := lists(), prometheus.NewRegistry()
	process.MustRegister(
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		prometheus.NewGaugeFunc(prometheus.GaugeOpts{
			Name: buildInfoName, Help: buildInfoHelp,
			ConstLabels: prometheus.Labels{"version": version, "goversion": runtime.Version()},
		}, func() float64 { return 1 }),
	)
	gather := func() ([]*dto.MetricFamily, error) {
		all, err := process.Gather()
		if err != nil {
			log.Warn("metrics of the process are missing from a scrape", "cause", err)
		}
		for _, l := range tables {
			all = append(all, l.gather(read)...)
		}
		return all, nil
	}
	return promhttp.HandlerFor(prometheus.GathererFunc(gather), promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes})
}
