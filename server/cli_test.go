package server

import (
	"context"
	"os/exec"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/prototext"
)

// gnmi_cli is the reference client, from the gnmi module.
func TestGNMICLI(t *testing.T) {
	build := exec.Command("go", "tool", "-n", "gnmi_cli")
	build.Env = append(build.Environ(), "CGO_ENABLED=0") // to share the daemon's compiled packages
	binary, err := build.Output()
	if err != nil {
		t.Fatalf("build gnmi_cli: %v", err)
	}
	g := newTarget(t)
	g.start()
	query := "network-instances/network-instance[name=red]/vt/tunnels"
	for _, c := range []struct {
		args []string
		want string
	}{
		{[]string{"-capabilities"}, `"vtpe-vt"`},
		{[]string{"-set", "-proto", prototext.Format(typed("/system/code-points/config/vt-safi", "uint_val: 245"))},
			"UPDATE"},
		{[]string{"-get", "-proto", `path {elem {name: "system"}} encoding: JSON_IETF`}, `\"vt-safi\":245`},
		{[]string{"-query_type", "once", "-query", query}, `"in-pkts": 7`},
		{[]string{"-query_type", "polling", "-polling_interval", "10ms", "-query", query}, `"forward-ns": -5`},
		{[]string{"-query_type", "streaming", "-query", query}, `"oper-status": "UP"`},
	} {
		args := []string{"-address", g.server.Addr().String(), "-ca_crt", g.path + "/gnmi.crt", "-logtostderr"}
		args = append(args, c.args...)
		ctx, stop := context.WithTimeout(t.Context(), time.Minute)
		out := &outputWatcher{want: c.want, found: stop} // a stream never ends by itself
		cmd := exec.CommandContext(ctx, strings.TrimSpace(string(binary)), args...)
		cmd.Stdout, cmd.Stderr = out, out
		err := cmd.Run()
		if !strings.Contains(string(out.text), c.want) {
			t.Errorf("gnmi_cli %q: %v; want %s in\n%s", c.args, err, c.want, out.text)
		}
		stop()
	}
}

// outputWatcher collects output, and says when it has the wanted text.
type outputWatcher struct {
	want  string
	found func()
	text  []byte
}

func (a *outputWatcher) Write(p []byte) (int, error) {
	a.text = append(a.text, p...)
	if strings.Contains(string(a.text), a.want) {
		a.found()
	}
	return len(p), nil
}
