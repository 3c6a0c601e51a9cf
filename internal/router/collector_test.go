package router

import (
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"vtpe/server"
)

func TestAFailedEditKeepsCollectorSessions(t *testing.T) {
	r, taken := startBesideListener(t, io.Discard)
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	free.Close()
	collecting := func(allowed string) string {
		const format = "bmp: {collector: {config: {listen-address: 127.0.0.1, port: %d, allowed-prefixes: [%s]}}}\n"
		return fmt.Sprintf(format, free.Addr().(*net.TCPAddr).Port, allowed)
	}
	if _, err := server.Load([]byte(collecting("127.0.0.0/8")), r.Apply); err != nil {
		t.Fatal(err)
	}
	collector := r.monitoring.collector
	connect := func(from byte) {
		t.Helper()
		dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, from)}}
		conn, err := dialer.Dial("tcp", free.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { conn.Close() })
		for deadline := time.Now().Add(time.Minute); len(collector.Routers()) != int(from); {
			if time.Now().After(deadline) {
				t.Fatalf("the routers are %+v, want %d", collector.Routers(), from)
			}
			time.Sleep(time.Millisecond)
		}
	}
	connect(1)
	inUse := func(err error) bool { return err != nil && strings.Contains(err.Error(), "in use") }
	failing := "network-instances:\n  network-instance:" + fmt.Sprintf(listening, taken)
	for _, allowed := range []string{"192.0.2.0/24", ""} {
		if _, err := server.Load([]byte(collecting(allowed)+failing), r.Apply); !inUse(err) {
			t.Fatalf("the edit did not fail half-way: %v", err)
		}
		if len(collector.Routers()) != 1 {
			t.Fatalf("an edit to allow [%s] failed, and ended the session", allowed)
		}
	}
	connect(2)
}
