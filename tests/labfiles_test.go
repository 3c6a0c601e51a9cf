package tests

import (
	"testing"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
)

func TestLabFilesOfTwoPEsWorkUnchanged(t *testing.T) {
	file1, file2 := labtest.Shared(t, "lab/pe1.yaml"), labtest.Shared(t, "lab/pe2.yaml")
	n := newNetwork(t)
	red1, red2 := n.red(lab.Relayed)
	blue1, blue2 := blue(red1, red2)
	red1.pe.start("--config", file1)
	red2.pe.start("--config", file2)
	connect(red1, red2)
	connect(blue1, blue2)

	red1.transfer(red2, 1<<20)
	blue2.transfer(blue1, 1<<20)
	red1.lose(red2, red1.pe.Out, lab.IPv4, 500, 37)
	awaitLoss(red1, red2, 37, 0)
	awaitLoss(blue1, blue2, 0, 0)
}

// The reflector's file has the clients 192.0.2.2, for which the file of the
// second PE serves, and 192.0.2.3.
func TestLabFileOfTheReflectorWorksUnchanged(t *testing.T) {
	reflectorFile, file2 := labtest.Shared(t, "lab/reflector.yaml"), labtest.Shared(t, "lab/pe2.yaml")
	n := newNetwork(t)
	reflector, pe2, pe3 := n.addNode(1, lab.Veth), n.addNode(2, lab.Relayed), n.addNode(3, lab.Veth)
	red2, red3 := pe2.addVRF("red", redTarget), pe3.addVRF("red", redTarget)
	blue2, blue3 := blue(red2, red3)
	pe3.neighbors = []lab.Neighbor{{Address: reflector.Address}}
	reflector.start("--no-fib", "--config", reflectorFile)
	pe2.start("--config", file2)
	pe3.start("--config", n.file("pe3.json", pe3.config()))
	connect(red2, red3)
	connect(blue2, blue3)

	red2.transfer(red3, 1<<20)
	blue3.lose(blue2, pe2.In, lab.IPv6, 500, 41)
	awaitLoss(blue3, blue2, 41, 0)
	awaitLoss(red2, red3, 0, 0)
}
