package main

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"vtpe/internal/router"
	"vtpe/internal/statedir"
	"vtpe/server"
)

type pe struct {
	address string
	dir     *statedir.Dir
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// startPEs runs what "vtpe run --no-fib" runs, and returns a file with all the
// certificates.
func startPEs(t *testing.T, n int) (pes []pe, ca string) {
	var certificates []byte
	log := slog.New(slog.NewTextHandler(t.Output(), nil))
	for range n {
		dir, err := statedir.Open(t.TempDir())
		check(t, err)
		changes := server.NewChanges()
		r, err := router.New(router.Options{Log: log, Dir: dir, Changes: changes, NoFIB: true})
		check(t, err)
		s, err := server.New(server.Options{
			Log: log, Dir: dir, Listen: "127.0.0.1:0", Backend: r, Sources: r.Sources(), Changes: changes,
		})
		check(t, err)
		ctx, stop := context.WithCancel(t.Context())
		done := make(chan error)
		go func() { done <- s.Serve(ctx) }()
		t.Cleanup(func() {
			stop()
			check(t, <-done)
			r.Close()
			dir.Close()
		})
		certificate, err := dir.ReadFile("gnmi.crt")
		check(t, err)
		pes, certificates = append(pes, pe{s.Addr().String(), dir}), append(certificates, certificate...)
	}
	ca = filepath.Join(t.TempDir(), "pes.crt")
	check(t, os.WriteFile(ca, certificates, 0o600))
	return pes, ca
}

func (p pe) stored(t *testing.T) string {
	data, err := p.dir.ReadFile("running.json")
	check(t, err)
	return string(data)
}

func TestProvisionsAllOrNone(t *testing.T) {
	pes, ca := startPEs(t, 3)
	sites := func(links ...string) (args []string) {
		for i, address := range []string{"10.3.1.1/24", "10.3.2.1/24", "2001:db8:3::1/64"} {
			args = append(args, pes[i].address+","+links[i]+","+address)
		}
		return args
	}
	check(t, run(ca, vpn{"florist", "64500:300"}, sites("eth4", "eth4", "eth4")))

	// The last PE has given eth4 to the florist, after the others have accepted.
	err := run(ca, vpn{"garage", "64500:400"}, sites("eth5", "eth5", "eth4"))
	if err == nil || !strings.Contains(err.Error(), pes[2].address) || !strings.Contains(err.Error(), "eth4") {
		t.Fatalf("got %v, want the last PE to refuse eth4", err)
	}
	// This stores what is running, and would be refused if a commit were pending.
	check(t, run(ca, vpn{"library", "64500:500"}, sites("eth6", "eth6", "eth6")))
	for _, p := range pes {
		for text, want := range map[string]bool{
			`"import-route-target":["64500:300"]`: true, "library": true, "garage": false, "eth5": false,
		} {
			if strings.Contains(p.stored(t), text) != want {
				t.Errorf("%s has %s: want %v in\n%s", p.address, text, want, p.stored(t))
			}
		}
	}
}
