package metrics

import (
	"compress/gzip"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"

	"vtpe/server/internal/view"
)

func TestAScrapeChoosesItsFormatCompressionAndNames(t *testing.T) {
	h := Handler(func(*view.Query, func(view.Entry), ...string) {}, "1.0", slog.New(slog.DiscardHandler))
	for _, c := range []struct {
		format         expfmt.FormatType
		acceptEncoding string
		gzipped        bool
	}{
		{expfmt.TypeTextPlain, "", false},
		{expfmt.TypeTextPlain, "gzip", true},
		{expfmt.TypeTextPlain, "br, GZIP;q=0.5", true},
		{expfmt.TypeTextPlain, "gzip;q=0, identity", false},
		{expfmt.TypeProtoDelim, "zstd", false},
		{expfmt.TypeProtoDelim, "gzip", true},
	} {
		r := httptest.NewRequest(http.MethodGet, "/metrics?name[]=go_threads&name[]="+buildInfoName, nil)
		r.Header.Set("Accept", string(expfmt.NewFormat(c.format)))
		r.Header.Set("Accept-Encoding", c.acceptEncoding)
		w := httptest.NewRecorder()
		h.ServeHTTP(w, r)

		format, gzipped := expfmt.ResponseFormat(w.Header()), w.Header().Get("Content-Encoding") == "gzip"
		if format.FormatType() != c.format || gzipped != c.gzipped {
			t.Fatalf("%+v: the headers are %v", c, w.Header())
		}
		body, err := io.Reader(w.Body), error(nil)
		if gzipped {
			body, err = gzip.NewReader(body)
		}
		var names []string
		for decoder := expfmt.NewDecoder(body, format); err == nil; {
			var family dto.MetricFamily
			err = decoder.Decode(&family)
			if err == nil {
				names = append(names, family.GetName())
			}
		}
		slices.Sort(names)
		if !errors.Is(err, io.EOF) || !slices.Equal(names, []string{"go_threads", buildInfoName}) {
			t.Errorf("%+v: read %q, and then %v", c, names, err)
		}
	}
}
