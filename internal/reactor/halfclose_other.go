//go:build !linux && !darwin

package reactor

func sendQueue(int) int { return 0 }
