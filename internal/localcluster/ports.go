package localcluster

import (
	"fmt"
	"math/rand/v2"
	"net"
	"strconv"
)

// Client and bus ports both stay below the ephemeral ranges of Linux (32768 up)
// and macOS (49152 up), where any outgoing connection could take them.
const (
	firstPort = 12000
	portCount = 10000
	busOffset = 10000 // fixed before Redis 7
)

// portClaim reserves a TCP port number among all processes using this package,
// by binding the UDP port of that number. The claim outlasts a killed server,
// so no other cluster moves in before it restarts.
type portClaim struct {
	port   int
	marker net.PacketConn
}

func claimPort(host string) (portClaim, error) {
	var err error
	for range 200 {
		claim := portClaim{port: firstPort + rand.IntN(portCount)}
		if claim.marker, err = net.ListenPacket("udp", hostPort("127.0.0.1", claim.port)); err != nil {
			continue
		}
		if err = checkFree(host, claim.port, claim.port+busOffset); err == nil {
			return claim, nil
		}
		claim.release()
	}
	return portClaim{}, fmt.Errorf("find a free port on %s: %w", host, err)
}

func (c portClaim) release() { _ = c.marker.Close() }

func checkFree(host string, ports ...int) error {
	for _, port := range ports {
		listener, err := net.Listen("tcp", hostPort(host, port))
		if err != nil {
			return err
		}
		if err := listener.Close(); err != nil {
			return err
		}
	}
	return nil
}

func hostPort(host string, port int) string {
	return net.JoinHostPort(host, strconv.Itoa(port))
}
