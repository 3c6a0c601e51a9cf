package server

import (
	"errors"
	"os"
	"testing"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"

	"vtpe/gen"
)

func commit(req *gpb.SetRequest, fields string) *gpb.SetRequest {
	return with(req, "extension {commit {"+fields+"}}")
}

// try sets red's interval from 100 to 20, to be confirmed within a minute.
func (g *target) try() {
	g.Helper()
	g.set(commit(update(redPM+"/interval-ms", "20"), `id: "a" commit {rollback_duration {seconds: 60}}`))
}

func (g *target) intervalAfter(d time.Duration, want uint32) {
	g.Helper()
	time.Sleep(d)
	g.equal(g.interval(), want)
	g.has(leaves{redPM + "/interval-ms": map[uint32]string{20: "20", 100: "100"}[want]})
}

func TestAnUnconfirmedCommitRollsBack(t *testing.T) {
	bubble(t, func(g *target) {
		f := g.subscribe(subscribeTo(redPM+"/interval-ms", "mode: ON_CHANGE", ""))
		f.synced()
		g.try()
		f.expect(59*time.Second, leaves{redPM + "/interval-ms": "20"})
		f.expect(2*time.Second, leaves{redPM + "/interval-ms": "100"})
		g.intervalAfter(0, 100)
		g.logged("not confirmed in time", "id=a")
		g.refused(g.trySet(commit(update(), `id: "a" confirm {}`)), codes.FailedPrecondition)
	})
}

func TestAConfirmedCommitStays(t *testing.T) {
	bubble(t, func(g *target) {
		g.try()
		g.set(commit(update(), `id: "a" confirm {}`))
		g.intervalAfter(time.Hour, 20)
		g.start()
		g.intervalAfter(0, 20)
	})
}

func TestCancelRollsBackAtOnce(t *testing.T) {
	bubble(t, func(g *target) {
		g.try()
		g.set(commit(update(), `id: "a" cancel {}`))
		g.intervalAfter(0, 100)
		g.set(update(redPM+"/interval-ms", "20"))
		g.intervalAfter(time.Hour, 20)
	})
}

func TestTheRollbackDuration(t *testing.T) {
	for _, fields := range []string{"", "rollback_duration {}"} { // gnmic sends the second
		bubble(t, func(g *target) {
			g.set(commit(update(redPM+"/interval-ms", "20"), `id: "a" commit {`+fields+`}`))
			g.intervalAfter(10*time.Minute-time.Second, 20)
			g.intervalAfter(2*time.Second, 100)
		})
	}
	bubble(t, func(g *target) {
		g.try()
		time.Sleep(50 * time.Second)
		g.set(commit(update(), `id: "a" set_rollback_duration {rollback_duration {seconds: 100}}`))
		g.intervalAfter(99*time.Second, 20)
		g.intervalAfter(2*time.Second, 100)
	})
}

func TestCommitRefuses(t *testing.T) {
	bubble(t, func(g *target) {
		refuses := func(code codes.Code, requests ...*gpb.SetRequest) {
			g.Helper()
			for _, req := range requests {
				g.refused(g.trySet(req), code)
			}
		}
		refuses(codes.FailedPrecondition, commit(update(), `id: "a" confirm {}`), commit(update(), `id: "a" cancel {}`))
		refuses(codes.InvalidArgument, commit(remove(blue), "commit {}"), commit(remove(blue), `id: "a"`),
			commit(remove(blue), `id: "a" commit {rollback_duration {seconds: -1}}`),
			commit(remove(eth1), `id: "a" commit {}`))
		g.try()
		refuses(codes.FailedPrecondition, remove(blue),
			commit(remove(blue), `id: "b" commit {}`), commit(remove(blue), `id: "a" commit {}`))
		refuses(codes.InvalidArgument, commit(update(), `id: "b" confirm {}`), commit(update(), `id: "b" cancel {}`),
			commit(update(), `id: "a" set_rollback_duration {rollback_duration {}}`),
			commit(remove(blue), `id: "a" confirm {}`))
		g.intervalAfter(0, 20)
		g.intervalAfter(61*time.Second, 100)
	})
}

func TestAPendingCommitDoesNotOutliveTheServer(t *testing.T) {
	bubble(t, func(g *target) {
		g.try()
		crashed := g.TempDir() // the disk as kill -9 would leave it
		g.check(os.CopyFS(crashed, os.DirFS(g.path)))
		g.stop()
		g.equal(g.interval(), uint32(100))

		g.path = crashed
		g.start()
		g.intervalAfter(0, 100)
	})
}

func TestARefusedRollbackIsTriedAgain(t *testing.T) {
	bubble(t, func(g *target) {
		g.try()
		g.setHook(&g.onApply, func(*gen.Root) error { return errors.New("busy") })
		g.refused(g.trySet(commit(update(), `id: "a" cancel {}`)), codes.Aborted, "busy")
		g.intervalAfter(62*time.Second, 20)
		g.logged("cannot roll back", "busy")
		g.setHook(&g.onApply, nil)
		g.intervalAfter(5*time.Second, 100)
	})
}
