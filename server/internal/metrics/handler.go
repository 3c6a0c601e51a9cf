package metrics

import (
	"cmp"
	"compress/gzip"
	"fmt"
	"io"
	"iter"
	"log/slog"
	"mime"
	"net/http"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"

	"vtpe/server/internal/view"
)

// maxScrapes are answered at once, and one more gets 503. That is a pair of
// Prometheus servers and a person; each scrape holds its values in memory.
const maxScrapes = 3

const (
	buildInfoName = "vtpe_build_info"
	buildInfoHelp = "Always 1, with the versions of vtpe and of Go."
)

type handler struct {
	read    view.Reader
	log     *slog.Logger
	lists   []list
	process *prometheus.Registry
	scrapes chan struct{} // a semaphore
}

// Handler answers scrapes.
func Handler(read view.Reader, version string, log *slog.Logger) http.Handler {
	process := prometheus.NewRegistry()
	process.MustRegister(
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		prometheus.NewGaugeFunc(prometheus.GaugeOpts{
			Name: buildInfoName, Help: buildInfoHelp,
			ConstLabels: prometheus.Labels{"version": version, "goversion": runtime.Version()},
		}, func() float64 { return 1 }),
	)
	return &handler{read, log, lists(), process, make(chan struct{}, maxScrapes)}
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	select {
	case h.scrapes <- struct{}{}:
		defer func() { <-h.scrapes }()
	default:
		http.Error(w, fmt.Sprintf("%d scrapes are under way, which is the limit", maxScrapes),
			http.StatusServiceUnavailable)
		return
	}
	sources := h.gather()

	format := expfmt.NegotiateAccept(r.Header, expfmt.DefaultAcceptedFormats()...)
	w.Header().Set("Content-Type", string(format))
	w.Header().Set("Vary", "Accept, Accept-Encoding")
	body := io.Writer(w)
	if acceptsGzip(r.Header) {
		w.Header().Set("Content-Encoding", "gzip")
		z, _ := gzip.NewWriterLevel(w, gzip.BestSpeed) // the level is valid
		defer z.Close()
		body = z
	}
	encoder, names := expfmt.NewEncoder(body, format), r.URL.Query()["name[]"]
	for _, families := range sources {
		for family := range families {
			if len(names) > 0 && !slices.Contains(names, family.GetName()) {
				continue
			}
			if err := encoder.Encode(family); err != nil {
				return // the client has gone
			}
		}
	}
}

// gather reads everything before anything is written, so that a slow client gets the values of one time.
func (h *handler) gather() []iter.Seq[*dto.MetricFamily] {
	process, err := h.process.Gather()
	if err != nil {
		h.log.Warn("metrics of the process are missing from a scrape", "cause", err)
	}
	all := []iter.Seq[*dto.MetricFamily]{slices.Values(process)}
	for _, l := range h.lists {
		all = append(all, l.gather(h.read).families)
	}
	return all
}

// acceptsGzip reports whether the client names gzip, with a weight above zero (RFC 9110 section 12.5.3).
func acceptsGzip(h http.Header) bool {
	for item := range strings.SplitSeq(strings.Join(h.Values("Accept-Encoding"), ","), ",") {
		if coding, parameters, err := mime.ParseMediaType(item); err == nil && coding == "gzip" {
			weight, _ := strconv.ParseFloat(cmp.Or(parameters["q"], "1"), 64)
			return weight > 0
		}
	}
	return false
}
