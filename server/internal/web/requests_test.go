package web_test

import (
	"io"
	"net/http"
	"strings"
	"testing"
)

type response struct {
	*http.Response
	text string
}

func get(t testing.TB, url string, header http.Header) response {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	must(t, err)
	req.Header, req.Close = header, true
	resp, err := (&http.Transport{}).RoundTrip(req)
	must(t, err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	must(t, err)
	return response{resp, string(text)}
}

func TestBadRequestsAreRefusedWithTheirCause(t *testing.T) {
	t.Parallel()
	d := (&daemon{TB: t, tunnels: everyState()}).start()
	for path, want := range map[string]string{
		"page/recent.json?id=red":                          "400 id: want a tunnel's number",
		"page/recent.json?" + strings.Repeat("id=1&", 101): "400 id: want a tunnel's number, at most 100 times",
		"page/recent.json?id=99":                           `"series":[]`,
		"page/tunnel.json":                                 `"series":null`,
		"page/tunnel.json?vrf=red&pe=%00":                  `"series":null`,
		"page/":                                            "404",
		"page/page.go":                                     "404",
	} {
		r := get(t, d.url()+path, http.Header{})
		if got := r.Status[:4] + r.text; !strings.Contains(got, want) {
			t.Errorf("%.40s: got %q, want %q", path, got, want)
		}
	}
}

func TestAnOverviewIsNotSentTwice(t *testing.T) {
	t.Parallel()
	url := (&daemon{TB: t, tunnels: everyState()}).start().url() + "page/overview.json"
	for tag := ""; ; {
		r := get(t, url, http.Header{"If-None-Match": {tag}})
		if r.StatusCode == http.StatusNotModified && tag != "" {
			return
		}
		if r.StatusCode != http.StatusOK || r.Header.Get("ETag") == tag {
			t.Fatalf("%s with the tag %q, having %q", r.Status, r.Header.Get("ETag"), tag)
		}
		tag = r.Header.Get("ETag") // a sample came between the requests
	}
}
