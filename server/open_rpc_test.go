package server

import (
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	"vtpe/gen"
)

// openRPC opens an RPC, and returns a function that sends its request.
func (g *target) openRPC(method string, req, resp any) (finish func() error) {
	stream, err := g.conn.NewStream(g.ctx, &grpc.StreamDesc{ClientStreams: true}, "/gnmi.gNMI/"+method)
	g.check(err)
	synctest.Wait()
	return func() error {
		g.check(stream.SendMsg(req))
		g.check(stream.CloseSend())
		return stream.RecvMsg(resp)
	}
}

func TestAnOpenRPCKeepsNoRightThatItsUserHasLost(t *testing.T) {
	const leaver = users + "[username=leaver]"
	for _, c := range []struct {
		loss     *gpb.SetRequest
		set, get codes.Code
	}{
		{remove(leaver), codes.Unauthenticated, codes.Unauthenticated},
		{update(leaver+"/config/role", `"SYSTEM_ROLE_READ_ONLY"`), codes.PermissionDenied, codes.OK},
	} {
		bubble(t, func(g *target) {
			g.addUsers()
			g.set(update(leaver+"/config", userConfig("ADMIN")))
			g.login("leaver", password)
			set := g.openRPC("Set", remove(blue), new(gpb.SetResponse))
			get := g.openRPC("Get", &gpb.GetRequest{Path: paths(blue)}, new(gpb.GetResponse))
			g.login("admin", password)
			g.set(c.loss)
			g.refused(set(), c.set)
			g.refused(get(), c.get)
			g.has(leaves{blue + "/name": "blue"})
		})
	}
}

func TestAnOpenRPCNeedsALoginOnceThereAreUsers(t *testing.T) {
	bubble(t, func(g *target) {
		set := g.openRPC("Set", remove(blue), new(gpb.SetResponse))
		get := g.openRPC("Get", &gpb.GetRequest{Path: paths(blue)}, new(gpb.GetResponse))
		g.addUsers()
		g.refused(set(), codes.Unauthenticated)
		g.refused(get(), codes.Unauthenticated)
	})
}

// A Set that has passed the login may wait for the store while the one before it adds the first user.
func TestASetIsAuthorizedWhenItsTurnComes(t *testing.T) {
	for _, req := range []*gpb.SetRequest{
		remove(blue), commit(remove(blue), `id: "a" commit {}`), commit(update(), `id: "a" confirm {}`),
		commit(update(), `id: "a" cancel {}`),
		commit(update(), `id: "a" set_rollback_duration {rollback_duration {seconds: 1}}`),
	} {
		g := newTarget(t)
		g.start()
		finished := make(chan error, 1)
		g.setHook(&g.onApply, func(*gen.Root) error {
			g.setHook(&g.onApply, nil)
			go func() { finished <- g.trySet(req) }()
			awaitStack(t, "store.(*Store).", "Mutex).Lock")
			return nil
		})
		g.set(update(admin+"/config", userConfig("ADMIN")))
		g.refused(<-finished, codes.Unauthenticated)
	}
}

// awaitStack waits until some goroutine is in both functions. Waiting for a
// mutex is nothing that synctest can see.
func awaitStack(t *testing.T, outer, inner string) {
	buf := make([]byte, 1<<20)
	for end := time.Now().Add(30 * time.Second); time.Now().Before(end); time.Sleep(time.Millisecond) {
		for stack := range strings.SplitSeq(string(buf[:runtime.Stack(buf, true)]), "\n\n") {
			if strings.Contains(stack, outer) && strings.Contains(stack, inner) {
				return
			}
		}
	}
	t.Errorf("nothing in %s waits in %s", outer, inner)
}
