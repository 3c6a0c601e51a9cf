// Command orchestrator provisions one VPN on several PEs, on all or on none.
//
//	go run ./examples/orchestrator -ca pes.crt -vpn florist -target 64500:300 \
//		pe1:57400,eth4,10.3.1.1/24 pe2:57400,eth4,10.3.2.1/24
//
// Each argument is a site: a PE, its interface to the customer and the address
// for it. The login is taken from VTPE_USERNAME and VTPE_PASSWORD, if set.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"net/netip"
	"os"
	"strings"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
)

func main() {
	ca := flag.String("ca", "", "PEM `file` with the PEs' certificates or their authority")
	name := flag.String("vpn", "", "the VPN's `name`")
	target := flag.String("target", "", "the VPN's route target, `ASN:number`")
	flag.Parse()
	if *ca == "" || *name == "" || *target == "" || flag.NArg() == 0 {
		log.Fatal("usage: orchestrator -ca FILE -vpn NAME -target ASN:NUMBER PE,INTERFACE,ADDRESS/LENGTH...")
	}
	if err := run(*ca, vpn{*name, *target}, flag.Args()); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s is provisioned on %d PEs\n", *name, flag.NArg())
}

func run(ca string, v vpn, args []string) error {
	creds, err := credentials.NewClientTLSFromFile(ca, "")
	if err != nil {
		return err
	}
	var sites []site
	for _, arg := range args {
		fields := strings.Split(arg, ",")
		address, err := netip.ParsePrefix(fields[len(fields)-1])
		if len(fields) != 3 || err != nil {
			return fmt.Errorf("site %q: want PE,INTERFACE,ADDRESS/LENGTH", arg)
		}
		conn, err := grpc.NewClient(fields[0], grpc.WithTransportCredentials(creds))
		if err != nil {
			return err
		}
		defer conn.Close()
		sites = append(sites, site{fields[0], gnmi.NewGNMIClient(conn), fields[1], address})
	}
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	ctx = metadata.AppendToOutgoingContext(ctx,
		"username", os.Getenv("VTPE_USERNAME"), "password", os.Getenv("VTPE_PASSWORD"))
	return v.provision(ctx, sites)
}
