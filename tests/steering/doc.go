// Package steering tests BMP and the steering controller end to end, in the
// network of draft-gu-grow-bmp-vpn-te. Where traffic goes is counted by the
// CEs, and what BMP carries is read by pmacct and tshark.
package steering
