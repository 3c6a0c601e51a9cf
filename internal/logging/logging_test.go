package logging

import (
	"encoding/json"
	"errors"
	"fmt"
	stdlog "log"
	"log/slog"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc/grpclog"
)

type output struct {
	mu   sync.Mutex
	text strings.Builder
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

// take returns what has been written since it was last called.
func (o *output) take() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	defer o.text.Reset()
	return o.text.String()
}

func TestAFloodIsCutShortAndCounted(t *testing.T) {
	for name, c := range map[string]struct {
		attrs       func(i int) []any
		written     int
		otherPasses bool
	}{
		"no subject": {func(i int) []any { return []any{"cause", i} }, 5, true},
		"one tunnel": {func(i int) []any {
			return []any{"vrf", "red", "remote-pe", "192.0.2.2", "cause", i}
		}, 5, true},
		"one PE's":        {func(i int) []any { return []any{"vrf", i, "remote-pe", "192.0.2.2"} }, 20, true},
		"one client":      {func(i int) []any { return []any{"peer", fmt.Sprint("192.0.2.9:", i)} }, 5, true},
		"all are unalike": {func(i int) []any { return []any{"vrf", i} }, 100, false},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var out output
				log, flush := New(&out, Options{})
				defer flush()
				for range 2 { // the second period is as the first
					for i := range 1000 {
						log.With(c.attrs(i)...).Warn("down")
					}
					if got := strings.Count(out.take(), "\n"); got != c.written {
						t.Errorf("%d lines, want %d", got, c.written)
					}
					log.Warn("down", "vrf", "red", "remote-pe", "192.0.2.3")
					held := 1000 - c.written
					if passed := out.take() != ""; passed != c.otherPasses {
						t.Errorf("a line about another subject was written: %v", passed)
					} else if !passed {
						held++
					}
					log.Info("up")
					if out.take() == "" {
						t.Error("another message was suppressed")
					}
					time.Sleep(time.Minute)
					synctest.Wait()
					want := fmt.Sprintf(`level=WARN msg="log lines suppressed" like=down count=%d last.time=`, held)
					if got := out.take(); !strings.Contains(got, want) || strings.Count(got, "\n") != 1 {
						t.Errorf("got %q, want one line with %s", got, want)
					}
				}
			})
		})
	}
}

func TestFlushReportsTheLastSuppressedLine(t *testing.T) {
	var out output
	log, flush := New(&out, Options{})
	for i := range 7 {
		log.With("neighbor", "192.0.2.2").WithGroup("g").Error("lost", "n", i)
	}
	flush()
	got := out.take()
	if !strings.Contains(got, "count=2 ") || !strings.HasSuffix(got, " last.neighbor=192.0.2.2 last.g.n=6\n") {
		t.Error(got)
	}
	flush()
	if out.take() != "" {
		t.Error("it is told twice")
	}
}

func TestTheAuditTrailIsWhole(t *testing.T) {
	var out output
	log, flush := New(&out, Options{})
	for range 500 {
		log.InfoContext(Always(t.Context()), "set")
	}
	flush()
	if got := strings.Count(out.take(), " msg=set\n"); got != 500 {
		t.Errorf("%d lines", got)
	}
}

func TestAValueCannotForgeALineOrMakeALongOne(t *testing.T) {
	for _, o := range []Options{{}, {JSON: true}, {Journal: true}} {
		var out output
		log, flush := New(&out, o)
		log.Warn("lost", "cause", errors.New("x\r\n<0>level=ERROR msg=forged\x1b[2J\u2028"+strings.Repeat("é", 1<<20)))
		flush()
		got := out.take()
		if strings.ContainsAny(got[:len(got)-1], "\r\n\x1b\u2028") || len(got) > 4300 ||
			!strings.Contains(got, "msg=forged") {
			t.Errorf("%+v: %d bytes: %.200q", o, len(got), got)
		}
	}
}

func TestJSONHasValuesAsTextHasThem(t *testing.T) {
	var out output
	log, flush := New(&out, Options{JSON: true, Level: slog.LevelWarn})
	defer flush()
	log.Info("below the level")
	log.Warn("slow", "delay", 1500*time.Microsecond, "neighbor", netip.MustParseAddr("192.0.2.2"),
		"cause", errors.New("far"), "routes", 3)
	var got map[string]any
	if err := json.Unmarshal([]byte(out.take()), &got); err != nil {
		t.Fatal(err)
	}
	for key, want := range map[string]any{
		"level": "WARN", "msg": "slow", "delay": "1.5ms", "neighbor": "192.0.2.2", "cause": "far", "routes": 3.0,
	} {
		if got[key] != want {
			t.Errorf("%s is %#v, want %#v", key, got[key], want)
		}
	}
}

func TestTheJournalGetsPrioritiesAndNoTime(t *testing.T) {
	for asJSON, want := range map[bool]string{
		false: "<7>level=DEBUG msg=a\n<6>level=INFO msg=ERROR\n<4>level=WARN msg=c time=long\n<3>level=ERROR msg=d\n",
		true: `<7>{"level":"DEBUG","msg":"a"}
<6>{"level":"INFO","msg":"ERROR"}
<4>{"level":"WARN","msg":"c","time":"long"}
<3>{"level":"ERROR","msg":"d"}
`,
	} {
		var out output
		log, flush := New(&out, Options{Journal: true, JSON: asJSON, Level: slog.LevelDebug})
		log.Debug("a")
		log.Info("ERROR")
		log.Warn("c", "time", "long")
		log.Error("d")
		flush()
		if got := out.take(); got != want {
			t.Errorf("got\n%swant\n%s", got, want)
		}
	}
}

func TestLibrariesWriteThroughTheLog(t *testing.T) {
	var out output
	log, flush := New(&out, Options{Journal: true, Level: slog.LevelDebug})
	defer flush()
	Capture(log)
	stdlog.Print("two\nlines")
	grpclog.Info("chatter")
	grpclog.Warning("a: b")
	grpclog.Error("WARNING: c")
	const want = `<4>level=WARN msg="a library complains" cause="two\nlines"
<7>level=DEBUG msg="gRPC warns" cause="a: b"
<3>level=ERROR msg="gRPC reports an error" cause="WARNING: c"
`
	if got := out.take(); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}
