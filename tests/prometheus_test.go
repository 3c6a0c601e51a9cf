package tests

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"

	"vtpe/tests/internal/rig"
)

// Addresses inside a node. The first is the target in examples/prometheus.
const (
	metricsAddress    = "127.0.0.1:9574"
	prometheusAddress = "127.0.0.1:9090"
)

// fetch makes a GET inside the node.
func (p *node) fetch(url string) (status int, body string, err error) {
	client := http.Client{Timeout: rig.Patience, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, address string) (net.Conn, error) {
			return p.Dial(ctx, netip.MustParseAddrPort(address))
		},
	}}
	resp, err := client.Get(url)
	if err != nil {
		return 0, "", err
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	return resp.StatusCode, string(text), err
}

// A prometheus is a real server inside a node.
type prometheus struct{ *node }

// startPrometheus runs one on the example's configuration, but every second.
func (p *node) startPrometheus() prometheus {
	n, dir := p.net, p.net.TempDir()
	n.Helper()
	for _, name := range []string{"prometheus.yaml", "alerts.yaml", "contract.yaml"} {
		text := strings.ReplaceAll(readText(n.T, "../examples/prometheus/"+name), "localhost:", "127.0.0.1:")
		text = regexp.MustCompile(`interval: \w+`).ReplaceAllString(text, "interval: 1s")
		n.must(os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	var log strings.Builder
	cmd := exec.Command("prometheus", "--config.file=prometheus.yaml",
		"--storage.tsdb.path=data", "--web.listen-address="+prometheusAddress)
	cmd.Dir, cmd.Stderr = dir, &log
	process, err := p.Spawn(cmd)
	n.must(err)
	n.Cleanup(func() {
		process.Kill()
		if n.Failed() {
			n.Logf("log of Prometheus:\n%s", &log)
		}
	})
	return prometheus{p}
}

// query returns the values of an instant query's series.
func (p prometheus) query(expr string) (values []string, err error) {
	_, body, err := p.fetch("http://" + prometheusAddress + "/api/v1/query?query=" + url.QueryEscape(expr))
	if err != nil {
		return nil, err
	}
	var answer struct {
		Status string
		Data   struct{ Result []struct{ Value [2]any } }
	}
	if err := json.Unmarshal([]byte(body), &answer); err != nil || answer.Status != "success" {
		return nil, fmt.Errorf("%s: %s", expr, body)
	}
	for _, series := range answer.Data.Result {
		values = append(values, fmt.Sprint(series.Value[1]))
	}
	return values, nil
}

// await waits until a query has just these values.
func (p prometheus) await(expr string, want ...int) {
	p.net.Helper()
	p.net.eventually(func() error {
		got, err := p.query(expr)
		if err == nil && fmt.Sprint(got) != fmt.Sprint(want) {
			err = fmt.Errorf("%s is %v, want %v", expr, got, want)
		}
		return err
	})
}
