package server

import (
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/health"
	hpb "google.golang.org/grpc/health/grpc_health_v1"

	"vtpe/internal/model"
	"vtpe/server/internal/view"
)

// shutdownGrace is how long clients that watch gRPC's health get to hear of a shutdown.
const shutdownGrace = 250 * time.Millisecond

// serveHealthz needs no check of its own: nothing is served until the configuration has been applied.
func serveHealthz(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") }

const localRestarting = model.NeighborGracefulRestartLocalRestarting

var restartQuery = view.NewQuery(model.Neighbor, localRestarting)

// readiness answers /readyz: whether a graceful restart, if there was one, has its routes back.
type readiness struct {
	read view.Reader

	mu    sync.Mutex // anyone may ask, so only one reads at a time, and none once it is ready
	ready bool
}

func (r *readiness) check() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.ready {
		r.ready = true
		r.read(restartQuery, func(e view.Entry) { r.ready = r.ready && !e.Bool(localRestarting) })
	}
	return r.ready
}

func (r *readiness) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	if !r.check() {
		http.Error(w, "restarting: waiting for the neighbors' routes", http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ok")
}

// grpcHealth is the service grpc.health.v1.Health, for the server as a whole and for gNMI.
type grpcHealth struct {
	*health.Server
	watchers atomic.Int64
}

// registerHealth makes streams of the unary methods, so that they too come after the login.
// No method is exempt, since gRPC has one limit on the size of a request for them all. A probe
// that cannot log in has /healthz.
func (s *Server) registerHealth(g *grpc.Server) {
	h := &s.health
	h.Server = health.NewServer()
	h.SetServingStatus(gpb.GNMI_ServiceDesc.ServiceName, hpb.HealthCheckResponse_SERVING)
	service := hpb.Health_ServiceDesc
	service.Methods, service.Streams = nil, append([]grpc.StreamDesc{
		{StreamName: "Check", Handler: unary(s, h.Check), ServerStreams: true},
		{StreamName: "List", Handler: unary(s, h.List), ServerStreams: true},
	}, service.Streams...)
	g.RegisterService(&service, h)
}

func (h *grpcHealth) Watch(req *hpb.HealthCheckRequest, stream hpb.Health_WatchServer) error {
	h.watchers.Add(1)
	defer h.watchers.Add(-1)
	return h.Server.Watch(req, stream)
}

// stopGRPC says NOT_SERVING before it closes the connections.
func (s *Server) stopGRPC() {
	s.health.Shutdown()
	if s.health.watchers.Load() > 0 {
		time.Sleep(shutdownGrace)
	}
	s.grpc.Stop()
}
