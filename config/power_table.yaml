# The quick run with a CLASS or CAMB spectrum. Name your table, then:
#   snakemake --cores 2 --configfile config/quick.yaml config/power_table.yaml
name: table
power_table: data/pk.dat
power_table_unit: h/Mpc
length_unit: Mpc/h
box_size: 1000
f_ng: 0.3
k1_edges: [0.14, 0.19]
