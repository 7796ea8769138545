"""Link-level simulation of OFDM systems that compute over the air and sense."""
