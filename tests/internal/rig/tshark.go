package rig

import (
	"bytes"
	"encoding/binary"
	"encoding/xml"
	"os/exec"
	"strings"
	"testing"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
)

// Capture returns the frames as a pcap file.
func Capture(frames []lab.Frame) (pcap []byte) {
	const magic, version, snapLength, ethernet = 0xa1b2c3d4, 4<<16 | 2, 1 << 16, 1
	words := func(words ...uint32) {
		for _, w := range words {
			pcap = binary.LittleEndian.AppendUint32(pcap, w)
		}
	}
	words(magic, version, 0, 0, snapLength, ethernet)
	for _, f := range frames {
		words(uint32(f.Entered.Unix()), uint32(f.Entered.Nanosecond()/1000), uint32(len(f.Bytes)), uint32(len(f.Bytes)))
		pcap = append(pcap, f.Bytes...)
	}
	return pcap
}

// Pipe returns what a tool makes of its input.
func Pipe(t testing.TB, input []byte, tool string, args ...string) []byte {
	t.Helper()
	labtest.NeedTool(t, tool)
	var complaints bytes.Buffer
	cmd := exec.CommandContext(Context(t), tool, args...)
	cmd.Stdin, cmd.Stderr = bytes.NewReader(input), &complaints
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", tool, err, &complaints)
	}
	return out
}

// An Element is a packet, a protocol or a field as tshark reads it, in PDML.
type Element struct {
	Name     string    `xml:"name,attr"`
	Show     string    `xml:"show,attr"`
	Caption  string    `xml:"showname,attr"`
	Hex      string    `xml:"value,attr"`
	Children []Element `xml:",any"`
}

// Dissect returns tshark's reading of a pcap file, which has a child for each packet.
func Dissect(t testing.TB, pcap []byte) (document Element) {
	t.Helper()
	pdml := Pipe(t, pcap, "tshark", "-n", "-r", "-", "-T", "pdml",
		"-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE")
	Must(t, xml.Unmarshal(pdml, &document))
	return document
}

// Find returns the elements of that name at any depth.
func (e Element) Find(name string) (found []Element) {
	for _, c := range e.Children {
		if c.Name == name {
			found = append(found, c)
		}
		found = append(found, c.Find(name)...)
	}
	return found
}

// Field returns the values of every field of that name, joined by commas.
func (e Element) Field(name string) string {
	var values []string
	for _, f := range e.Find(name) {
		values = append(values, f.Show)
	}
	return strings.Join(values, ",")
}
