package server

import (
	"net/http"
	"sync/atomic"
	"testing"

	"google.golang.org/grpc/codes"
	hpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"
)

func addOperator(g *target) {
	g.set(update(users+"[username=ops]/config", `{"role": "SYSTEM_ROLE_ADMIN", "password": "for this test"}`))
}

func TestReadinessWaitsForARestartAndNeedsNoLogin(t *testing.T) {
	var restarting atomic.Bool
	restarting.Store(true)
	g := monitored(t)
	g.options.Sources = []Source{{Path: restartQuery.Owner().Path, Read: func(_ []string, emit func([]string, []Leaf)) {
		emit([]string{"default", "BGP", "main", "192.0.2.2"}, []Leaf{{localRestarting, restarting.Load()}})
	}}}
	g.start()
	addOperator(g)
	h := g.handler()
	expect := func(path string, want int) {
		t.Helper()
		if w := ask(h, path); w.Code != want {
			t.Errorf("%s: %d %q, want %d", path, w.Code, w.Body, want)
		}
	}
	expect("/metrics", http.StatusUnauthorized)
	expect("/healthz", http.StatusOK)
	expect("/readyz", http.StatusServiceUnavailable)
	restarting.Store(false)
	expect("/readyz", http.StatusOK)
}

func TestGRPCHealthIsServingUntilShutdown(t *testing.T) {
	bubble(t, func(g *target) {
		client := hpb.NewHealthClient(g.conn)
		for _, service := range []string{"", "gnmi.gNMI"} {
			resp, err := client.Check(g.ctx, &hpb.HealthCheckRequest{Service: service})
			if resp.GetStatus() != hpb.HealthCheckResponse_SERVING {
				g.Errorf("service %q: %v, %v", service, resp, err)
			}
		}
		_, err := client.Check(g.ctx, &hpb.HealthCheckRequest{Service: "other"})
		if status.Code(err) != codes.NotFound {
			g.Errorf("another service: %v", err)
		}
		if all, err := client.List(g.ctx, &hpb.HealthListRequest{}); len(all.GetStatuses()) != 2 {
			g.Errorf("List: %v, %v", all, err)
		}

		watch, err := client.Watch(g.ctx, &hpb.HealthCheckRequest{})
		g.check(err)
		for _, want := range []hpb.HealthCheckResponse_ServingStatus{
			hpb.HealthCheckResponse_SERVING, hpb.HealthCheckResponse_NOT_SERVING,
		} {
			resp, err := watch.Recv()
			if resp.GetStatus() != want {
				g.Fatalf("Watch: %v, %v; want %v", resp, err, want)
			}
			g.stop()
		}
	})
}

func TestGRPCHealthNeedsTheLoginThatAllRPCsDo(t *testing.T) {
	bubble(t, func(g *target) {
		addOperator(g)
		_, err := hpb.NewHealthClient(g.conn).Check(g.ctx, &hpb.HealthCheckRequest{})
		if status.Code(err) != codes.Unauthenticated {
			g.Errorf("Check: %v", err)
		}
	})
}
