package proxyheader

import (
	"net"
	"net/netip"
	"slices"
)

// Trusted is the peers whose headers count.
type Trusted []netip.Prefix

// ParseTrusted reads IP addresses and CIDR ranges.
func ParseTrusted(entries []string) (Trusted, error) {
	var trusted Trusted
	for _, entry := range entries {
		network, err := netip.ParsePrefix(entry)
		if ip, ipErr := netip.ParseAddr(entry); ipErr == nil {
			network = netip.PrefixFrom(ip, ip.BitLen())
		} else if err != nil {
			return nil, err
		}
		const mappedBits = 96 // the ::ffff: before an IPv4 address
		if network.Addr().Is4In6() && network.Bits() >= mappedBits {
			network = netip.PrefixFrom(network.Addr().Unmap(), network.Bits()-mappedBits)
		}
		trusted = append(trusted, network)
	}
	return trusted, nil
}

// Contains reports whether peer is trusted. One on a Unix socket never is.
func (t Trusted) Contains(peer net.Addr) bool {
	tcp, ok := peer.(*net.TCPAddr)
	if !ok {
		return false
	}
	ip := tcp.AddrPort().Addr().Unmap().WithZone("")
	return slices.ContainsFunc(t, func(network netip.Prefix) bool { return network.Contains(ip) })
}
