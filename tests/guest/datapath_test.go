package guest

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"net"
	"net/netip"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"golang.org/x/crypto/bcrypt"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

// vlanScript puts site 3 on VLAN 100 of the LSR's trunk.
const vlanScript = `
ip link add trunk netns lsr up type veth peer trunk netns switch
ip -n lsr link add trunk.100 link trunk type vlan id 100
ip -n switch -batch - <<END
link set trunk up
link add bridge up type bridge mcast_snooping 0
link add trunk.100 link trunk master bridge up type vlan id 100
link set site master bridge
END
`

func (n *network) testOurDatapath(t *testing.T) {
	n.guest.run(t, "", vlanScript)
	inside := rig.PE{Router: n.startInside(t), Site: n.lsrSite}
	inside.Set(t, lab.Update("/", rig.Config(lsrAddress, "trunk.100")))
	inside.Set(t, lab.Replace("/transport/config/core-interfaces", []string{"transit", "inner"}))
	n.ours.Set(t, lab.Update("/transport/config/encapsulation", "GRE"))
	inside.Peer(t, n.ours.Address, rig.VPNv4, rig.VPNv6, rig.VT)
	n.ours.Peer(t, lsrAddress, rig.VPNv4, rig.VPNv6, rig.VT)

	t.Run("ServesACustomerOnAVLAN", func(t *testing.T) {
		rig.Transfer(t, n.ours.Site, inside.Site)
		rig.Measure(t, inside, n.ours, n.transit.In)
	})

	t.Run("TakesTheLabelOfTheHostsRoute", func(t *testing.T) {
		useMPLS := lab.Update("/transport/config/encapsulation", "MPLS")
		inside.Set(t, useMPLS)
		lsp := fmt.Sprintf("/transport/lsps/lsp[endpoint=%s]/config", lsrAddress)
		n.ours.Set(t, useMPLS, lab.Replace(lsp, lab.Object{"out-label": implicitNull}))
		for _, label := range []uint64{ourLabel, explicitNull} {
			command := fmt.Sprintf("ip route replace 192.0.2.1 encap mpls %d via 203.0.113.0 src 192.0.2.3", label)
			n.guest.run(t, "lsr", command)
			n.awaitTransportLabel(t, inside, label)
			rig.Transfer(t, n.ours.Site, inside.Site)
		}
	})

	t.Run("LeavesTheKernelsLabelsAlone", func(t *testing.T) {
		n.guest.run(t, "stock", "ip route replace 192.0.2.1 encap mpls 1001 via 203.0.113.4")
		n.swap(t, stockLabel, ourLabel)
		n.useLSP(t, lsrOnTransit, lsrToStock)
		n.cross(t, n.transit.Out, native(lsrToStock, stockVPNLabel), n.transit.In, native(ourLabel, n.ourVPNLabel(t)))
		inside.Await(t, "/transport/state/drops", rig.Want{"unknown-label": 0, "malformed": 0})
	})
}

// awaitTransportLabel waits until the PE in the guest sends customer's packets natively with that top label.
func (n *network) awaitTransportLabel(t *testing.T, inside rig.PE, label uint64) {
	t.Helper()
	n.transit.In.Record()
	stream, err := inside.Site.Stream(n.ours.Site.Addr(lab.IPv4), lab.Shape{})
	rig.Must(t, err)
	rig.Eventually(t, func() error {
		rig.Must(t, stream.Send(1))
		var last stack
		for _, f := range n.transit.In.Recorded(stream.Carries) {
			last = stackOf(f)
		}
		if last.Encapsulation != "MPLS" || len(last.Labels) != 3 || last.Labels[0] != label {
			return fmt.Errorf("packets cross as %+v, want natively under %d, a VT label and a VPN label", last, label)
		}
		return nil
	})
}

// login is the user that gNMI needs in order to listen beyond loopback.
type login map[string]string

func (l login) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return l, nil
}

func (login) RequireTransportSecurity() bool { return true }

// startInside runs vtpe on the LSR for the rest of the test.
func (n *network) startInside(t *testing.T) rig.Router {
	t.Helper()
	user := login{"username": "test", "password": "test"}
	hash, err := bcrypt.GenerateFromPassword([]byte(user["password"]), bcrypt.MinCost)
	rig.Must(t, err)
	admin := lab.Object{"role": "SYSTEM_ROLE_ADMIN", "password-hashed": string(hash)}
	users := lab.Object{"user": []lab.Object{{"username": user["username"], "config": admin}}}
	aaa := lab.Object{"authentication": lab.Object{"users": users}}
	config, err := json.Marshal(lab.Object{"system": lab.Object{"aaa": aaa}})
	rig.Must(t, err)
	address := netip.AddrPortFrom(lsrOnTransit, 57400)
	n.guest.run(t, "lsr", fmt.Sprintf(`
echo '%s' >/run/vtpe.json
vtpe run --state-dir /run/vtpe --config /run/vtpe.json --gnmi %s >/run/vtpe.log 2>&1 &
echo $! >/run/vtpe.pid
until grep -qs 'vtpe is running' /run/vtpe.log; do
	kill -0 $! || { cat /run/vtpe.log; exit 1; }
	sleep 0.2
done`, config, address))

	conn, err := grpc.NewClient("passthrough:///"+address.String(),
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) {
			return n.node.Dial(ctx, address)
		}),
		// The daemon makes its own certificate, and only it can listen in there.
		grpc.WithTransportCredentials(credentials.NewTLS(&tls.Config{InsecureSkipVerify: true})),
		grpc.WithPerRPCCredentials(user))
	rig.Must(t, err)
	r := rig.Router{Address: lsrAddress, Client: &lab.Client{GNMI: gnmi.NewGNMIClient(conn)}}
	t.Cleanup(func() {
		defer conn.Close()
		if t.Failed() {
			t.Logf("vtpe in the guest logged:\n%s", n.guest.run(t, "", "cat /run/vtpe.log"))
			t.Log("and dropped", r.Read(t, "/transport/state/drops"))
		}
		n.guest.run(t, "", "kill -KILL $(cat /run/vtpe.pid)") // later tests need the CPU
	})
	return r
}
